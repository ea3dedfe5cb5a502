// Preloaded into a process that stands in for a container. It gets a loopback address of its own, and finds the others
// by their names and nothing else, so that rendered settings work unchanged.
const dns = require("node:dns");
const { readFileSync } = require("node:fs");
const { syncBuiltinESMExports } = require("node:module");
const net = require("node:net");
const os = require("node:os");

const { CONTAINER_ADDRESS: own, CONTAINER_HOSTS: hostsFile } = process.env;

function addressOf(name) {
  if (["0.0.0.0", "localhost"].includes(name)) {
    return own;
  }
  return name.startsWith("127.") ? name : JSON.parse(readFileSync(hostsFile, "utf8"))[name];
}

dns.lookup = (name, options, callback = options) => {
  const address = addressOf(name);
  if (!address) {
    process.nextTick(callback, Object.assign(new Error(`getaddrinfo ENOTFOUND ${name}`), { code: "ENOTFOUND" }));
  } else if (options.all) {
    process.nextTick(callback, null, [{ address, family: 4 }]);
  } else {
    process.nextTick(callback, null, address, 4);
  }
};

dns.promises.lookup = (name, options = {}) =>
  new Promise((resolve, reject) =>
    dns.lookup(name, options, (error, address, family) =>
      error ? reject(error) : resolve(options.all ? address : { address, family }),
    ),
  );

// A container's loopback is its own. Node's clients pass their options either alone or first in a list.
const { connect } = net.Socket.prototype;
net.Socket.prototype.connect = function (...args) {
  const [options] = args.flat();
  if (["127.0.0.1", "::1"].includes(options?.host)) {
    options.host = own;
  }
  return connect.apply(this, args);
};
os.networkInterfaces = () => ({ eth0: [{ address: own, family: "IPv4", internal: false }] });
syncBuiltinESMExports();
