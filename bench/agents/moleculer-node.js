// One of two Moleculer nodes on its TCP transporter: `adder` or `driver`. The driver takes its orders from its parent.
import { Server } from "node:net";
import { ServiceBroker } from "moleculer";
import { adding, load } from "./load.js";

const [nodeID, adderPort, driverPort] = process.argv.slice(2);

// Moleculer has no setting for the address that it listens on.
const { listen } = Server.prototype;
Server.prototype.listen = function (options, ...rest) {
  return listen.call(this, { ...options, host: "127.0.0.1" }, ...rest);
};

const urls = [`127.0.0.1:${adderPort}/adder`, `127.0.0.1:${driverPort}/driver`];
const broker = new ServiceBroker({
  nodeID,
  logger: false,
  transporter: { type: "TCP", options: { udpDiscovery: false, urls } },
});
// Nor for the one that it tells the other node.
broker.transit.tx.getNodeAddress = () => "127.0.0.1";

if (nodeID === "adder") {
  const add = { params: { a: "number", b: "number" }, handler: ({ params }) => params.a + params.b };
  broker.createService({ name: "math", actions: { add } });
}
await broker.start();
if (nodeID === "driver") {
  await broker.waitForServices("math");
  const call = adding((args) => broker.call("math.add", args));
  process.on("message", async (options) => process.send(await load(call, options)));
  process.send("ready");
}
