// An OPC UA server on 127.0.0.1 that shares no code with asyncua. It ends when its standard input closes.
// Usage: node server.js PORT FOLDER NAMESPACE...   The variables are in urn:peer, which must be one of the namespaces.
const path = require("node:path");
const ua = require("node-opcua");

const [port, folder, ...namespaces] = process.argv.slice(2);
const store = (name) => new ua.OPCUACertificateManager({
  rootFolder: path.join(folder, name),
  automaticallyAcceptUnknownCertificate: false,
});

function addVariables(space, namespace, temperature) {
  const reactor = namespace.addObject({ organizedBy: space.rootFolder.objects, browseName: "Reactor" });
  const add = (browseName, dataType, value, more) => namespace.addAnalogDataItem({
    componentOf: reactor, browseName, nodeId: `s=${browseName}`, dataType, value: { dataType, value },
    engineeringUnitsRange: { low: 0, high: 100 }, ...more,
  });
  const readOnly = { accessLevel: "CurrentRead", userAccessLevel: "CurrentRead" };
  const celsius = { engineeringUnits: ua.standardUnits.degree_celsius, ...readOnly };
  add("Temperature", "Double", temperature, celsius);
  add("Feed", "Float", 0, { engineeringUnits: ua.makeEUInformation("41", "ml/min", "millilitre per minute") });
  for (const status of ["BadSensorFailure", "UncertainSensorNotAccurate"]) {
    add(status, "Double", 0, celsius).setValueFromSource({ dataType: "Double", value: 2 }, ua.StatusCodes[status]);
  }
}

// More than fit in one answer to a browse request.
function addArchive(space, namespace) {
  const archive = namespace.addFolder(space.rootFolder.objects, { browseName: "Archive" });
  for (let i = 0; i < 520; i++) {
    const value = { dataType: "Int32", value: i };
    namespace.addVariable({ organizedBy: archive, browseName: `Entry${i}`, dataType: "Int32", value });
  }
}

async function main() {
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: Number(port),
    securityPolicies: [ua.SecurityPolicy.None, ua.SecurityPolicy.Basic256Sha256],
    securityModes: [ua.MessageSecurityMode.None, ua.MessageSecurityMode.SignAndEncrypt],
    serverCertificateManager: store("pki"),
    userCertificateManager: store("users"),
    userManager: { isValidUser: (name, password) => name === "operator" && password === process.env.PEER_PASSWORD },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  for (const uri of namespaces) {
    const namespace = space.registerNamespace(uri);
    addVariables(space, namespace, uri === "urn:peer" ? 30.5 : -1); // elsewhere, a decoy with the same identifier
    if (uri === "urn:peer") addArchive(space, namespace);
  }
  await server.start();
  console.log("peer is listening");
}

process.stdin.on("end", () => process.exit(0)).resume();
main().catch((error) => {
  console.error(error);
  process.exit(1);
});
