// The other end of tests/peers/json_lines.py.
const readline = require("readline");

const say = (message) => process.stdout.write(JSON.stringify(message) + "\n");

async function obey(commands) {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [command, args] = JSON.parse(line);
    try {
      say({ result: (await commands[command](args)) ?? null });
    } catch (error) {
      say({ error: String(error.message) });
    }
  }
  process.exit(0);
}

module.exports = { obey, say };
