// A SCADA client. See NodeScada in __init__.py.
const path = require("path");
const ua = require("node-opcua");
const { obey, say } = require("./lines");

ua.setWarningLogger(() => {});
let certificates, client, session, subscription, namespaces;

function newClient({ folder, policy = "None", mode = "None", reconnect = false }) {
  certificates ??= new ua.OPCUACertificateManager({
    rootFolder: path.join(folder, "pki"),
    automaticallyAcceptUnknownCertificate: true,
  });
  certificates.referenceCounter++; // or the first client to disconnect disposes of it
  return ua.OPCUAClient.create({
    applicationName: "scada",
    applicationUri: "urn:test:node-scada",
    clientCertificateManager: certificates,
    securityPolicy: ua.SecurityPolicy[policy],
    securityMode: ua.MessageSecurityMode[mode],
    endpointMustExist: false,
    connectionStrategy: { maxRetry: reconnect ? -1 : 0, initialDelay: 200, maxDelay: 500 },
  });
}

async function certificate(options) {
  const idle = newClient(options);
  await certificates.initialize();
  await idle.createDefaultCertificate();
  return idle.getCertificate().toString("hex");
}

async function connect(options) {
  await disconnect();
  const { url, user, password } = options;
  client = newClient(options);
  await client.connect(url);
  const identity = user === null
    ? { type: ua.UserTokenType.Anonymous }
    : { type: ua.UserTokenType.UserName, userName: user, password };
  session = await client.createSession(identity);
  namespaces = await session.readNamespaceArray();
}

async function disconnect() {
  await session?.close().catch(() => {});
  await client?.disconnect();
  client = session = subscription = undefined;
}

function nodeId(text) {
  const [, uri, name] = text.match(/^nsu=([^;]*);s=(.*)$/s) ?? [];
  return uri ? new ua.NodeId(ua.NodeIdType.STRING, name, namespaces.indexOf(uri)) : text;
}

const shown = ({ value, statusCode, sourceTimestamp }) => ({
  value: ArrayBuffer.isView(value.value) ? Array.from(value.value) : value.value,
  type: ua.DataType[value.dataType],
  status: statusCode.name,
  code: statusCode.value,
  time: sourceTimestamp,
});

async function read({ node, attribute }) {
  const attributeId = ua.AttributeIds[attribute];
  return shown(await session.read({ nodeId: nodeId(node), attributeId }));
}

async function write({ node, value, type }) {
  const status = await session.write({
    nodeId: nodeId(node),
    attributeId: ua.AttributeIds.Value,
    value: { value: { dataType: ua.DataType[type], value } },
  });
  return status.name;
}

async function browse({ node }) {
  const { references } = await session.browse({
    nodeId: nodeId(node),
    referenceTypeId: "HierarchicalReferences",
    includeSubtypes: true,
    browseDirection: ua.BrowseDirection.Forward,
    resultMask: 63,
  });
  return Object.fromEntries(references.map((to) => [to.browseName.name, to.nodeId.toString()]));
}

async function subscribed() {
  subscription ??= await session.createSubscription2({
    requestedPublishingInterval: 50,
    requestedMaxKeepAliveCount: 10,
    requestedLifetimeCount: 1200,
    publishingEnabled: true,
  });
  return subscription;
}

async function subscribe({ node, deadband }) {
  await subscribed();
  const filter = deadband === null ? null : new ua.DataChangeFilter({
    trigger: ua.DataChangeTrigger.StatusValue,
    deadbandType: ua.DeadbandType.Absolute,
    deadbandValue: deadband,
  });
  const item = ua.ClientMonitoredItem.create(
    subscription,
    { nodeId: nodeId(node), attributeId: ua.AttributeIds.Value },
    { samplingInterval: 0, queueSize: 1000, discardOldest: true, filter },
    ua.TimestampsToReturn.Both,
  );
  item.on("changed", (value) => say({ event: { node, ...shown(value) } }));
  await new Promise((resolve, reject) => {
    item.once("initialized", resolve);
    item.once("err", (message) => reject(new Error(message)));
  });
}

async function subscribe_events({ fields, least_severity }) {
  const filter = ua.constructEventFilter(fields);
  filter.whereClause = new ua.ContentFilter({
    elements: [{
      filterOperator: ua.FilterOperator.GreaterThanOrEqual,
      filterOperands: [
        new ua.SimpleAttributeOperand({ attributeId: ua.AttributeIds.Value, browsePath: ["Severity"] }),
        new ua.LiteralOperand({ value: { dataType: ua.DataType.UInt16, value: least_severity } }),
      ],
    }],
  });
  const item = await (await subscribed()).monitor(
    { nodeId: "i=2253", attributeId: ua.AttributeIds.EventNotifier },
    { queueSize: 100, filter },
    ua.TimestampsToReturn.Both,
  );
  const plain = ({ value }) => (value instanceof Date ? value : value?.text ?? value?.toString() ?? null);
  item.on("changed", (values) =>
    say({ event: { node: "events", ...Object.fromEntries(fields.map((name, at) => [name, plain(values[at])])) } }));
}

obey({ connect, disconnect, certificate, read, write, browse, subscribe, subscribe_events });
