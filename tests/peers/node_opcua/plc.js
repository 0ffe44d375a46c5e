// A PLC. See NodePlc in __init__.py.
const path = require("path");
const ua = require("node-opcua");
const { obey } = require("./lines");

ua.setWarningLogger(() => {});
const nodes = new Map();
let server, namespace, folder, skew;

async function start(options) {
  const { port, limit = 0, secure = false, users = null } = options;
  const certificates = (name) =>
    new ua.OPCUACertificateManager({
      rootFolder: path.join(options.folder, name),
      automaticallyAcceptUnknownCertificate: true,
    });
  const policies = ["None", "Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"];
  const modes = ["None", "Sign", "SignAndEncrypt"];
  server = new ua.OPCUAServer({
    port,
    host: "127.0.0.1",
    hostname: options.hostname ?? "127.0.0.1",
    registerServerMethod: ua.RegisterServerMethod.HIDDEN,
    serverInfo: { applicationUri: "urn:test:node-plc" },
    serverCertificateManager: certificates("pki"),
    userCertificateManager: certificates("user-pki"),
    securityPolicies: policies.slice(0, secure ? 4 : 1).map((name) => ua.SecurityPolicy[name]),
    securityModes: modes.slice(0, secure ? 3 : 1).map((name) => ua.MessageSecurityMode[name]),
    allowAnonymous: !users,
    userManager: { isValidUser: (name, password) => !!users && users[name] === password },
    serverCapabilities: {
      minSupportedSampleRate: 0,
      operationLimits: {
        maxNodesPerRead: limit,
        maxNodesPerWrite: limit,
        maxNodesPerBrowse: limit,
        maxMonitoredItemsPerCall: limit,
      },
    },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  for (const uri of options.before ?? []) space.registerNamespace(uri);
  namespace = space.registerNamespace("urn:plant");
  folder = namespace.addFolder(space.rootFolder.objects, { browseName: "Tags" });
  skew = options.skew ?? 0;
  for (const [name, node] of Object.entries(options.nodes)) add({ name, node });
  await server.start();
}

function add({ name, node }) {
  const access = node.writable ? "CurrentRead | CurrentWrite" : "CurrentRead";
  const options = {
    organizedBy: folder,
    nodeId: new ua.NodeId(ua.NodeIdType.STRING, name, namespace.index),
    browseName: { name, namespaceIndex: namespace.index },
    dataType: node.type,
    accessLevel: access,
    userAccessLevel: access,
    minimumSamplingInterval: 0,
  };
  const variable = node.unit
    ? namespace.addAnalogDataItem({
        ...options,
        engineeringUnits: { displayName: { text: node.unit } },
        engineeringUnitsRange: { low: -1e4, high: 1e4 },
      })
    : namespace.addVariable(options);
  nodes.set(name, { variable, dataType: ua.DataType[node.type] });
  set({ name, value: node.value });
}

const now = () => new Date(Date.now() + 1000 * skew);

function set({ name, value, status = 0, time = "now" }) {
  const { variable, dataType } = nodes.get(name);
  const stamp = time === "now" ? now() : new Date(time);
  variable.setValueFromSource({ dataType, value }, ua.getStatusCodeFromCode(status), stamp);
}

function set_many({ values, status }) {
  const time = now();
  for (const [name, value] of Object.entries(values)) set({ name, value, status, time });
}

const get = ({ name }) => nodes.get(name).variable.readValue().value.value;

function count({ name, period }) {
  setInterval(() => set({ name, value: get({ name }) + 1 }), 1000 * period);
}

function delete_subscriptions() {
  for (const session of Object.values(server.engine._sessions))
    for (const { id } of session.publishEngine.subscriptions) session.deleteSubscription(id);
}

function close_sessions() {
  for (const { authenticationToken } of Object.values(server.engine._sessions))
    server.engine.closeSession(authenticationToken, false, "Timeout");
}

function trust({ strangers }) {
  server.serverCertificateManager.automaticallyAcceptUnknownCertificate = strangers;
}

const sessions = () => server.currentSessionCount;
const certificate = () => server.getCertificate().toString("hex");

obey({
  start, add, set, set_many, get, count,
  sessions, close_sessions, delete_subscriptions, certificate, trust,
});
