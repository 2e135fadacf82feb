// Machines behind node-opcua's server. With `extras` it also has logins, variables of many types, a method,
// and a machine tool of the companion model.
const ua = require("node-opcua");
const { nodesets } = require("node-opcua-nodesets");
const { settings, memory, listeners, set, save, note, device } = require("./program");

const COMPANIONS = ["di", "ia", "machinery", "isa95JobControl", "machineryJobs", "machineTool"];

function variable(namespace, parent, name, type, first, { writable = true, dataType = type } = {}) {
  memory[name] ??= first;
  const variant = () => new ua.Variant({ dataType: type, value: memory[name] });
  const accessLevel = writable ? "CurrentRead | CurrentWrite" : "CurrentRead";
  const node = namespace.addVariable({
    componentOf: parent,
    browseName: name.split(".")[1],
    nodeId: `s=${name}`,
    dataType,
    accessLevel,
    userAccessLevel: accessLevel,
  });
  node.setValueFromSource(variant());
  listeners.push((changed) => changed === name && node.setValueFromSource(variant()));
  const write = node.writeAttribute.bind(node);
  node.writeAttribute = (context, request, done) => {
    const { sourceTimestamp, serverTimestamp, value } = request.value;
    if (sourceTimestamp || serverTimestamp) return done(null, ua.StatusCodes.BadWriteNotSupported); // As PLCs do.
    write(context, request, (error, status) => {
      if (status?.isGood()) {
        if (name.startsWith("Bench.")) note({ event: "write", name, value: value.value });
        set(name, value.value);
        save();
      }
      done(error, status);
    });
  };
  return node;
}

function machine(namespace, objects, name) {
  const parent = namespace.addObject({ organizedBy: objects, browseName: name });
  for (const word of ["Busy", "Done"]) variable(namespace, parent, `${name}.${word}`, "Boolean", false, { writable: false });
  for (const word of ["Start", "Ack"]) variable(namespace, parent, `${name}.${word}`, "Boolean", false);
  for (const word of ["Id", "Job"]) variable(namespace, parent, `${name}.${word}`, "Byte", 253);
  variable(namespace, parent, `${name}.Program`, "Int16", 0);
  device(name, ["Program", "Id"], (state) => {
    set(`${name}.Busy`, state === "working");
    // Busy falls a while before Done rises, and the two come in different notifications.
    const showDone = () => set(`${name}.Done`, memory[`${name}.state`] === "done");
    state === "done" && isServing ? setTimeout(showDone, 70) : showDone();
  });
}

function extras(addressSpace, namespace, objects) {
  const bench = namespace.addObject({ organizedBy: objects, browseName: "Bench", nodeId: "s=Bench" });
  const firsts = { Boolean: false, Int16: 0, UInt32: 0, Float: 0, Double: 0, String: "" };
  for (const [type, first] of Object.entries(firsts)) variable(namespace, bench, `Bench.${type}`, type, first);
  variable(namespace, bench, "Bench.Duration", "Double", 0, { dataType: "Duration" });
  variable(namespace, bench, "Bench.Locked", "Int16", 5, { writable: false });
  const sensor = variable(namespace, bench, "Bench.Sensor", "Int16", 1, { writable: false });
  const run = namespace.addMethod(bench, {
    browseName: "Run",
    nodeId: "s=Bench.Run",
    inputArguments: [{ name: "state", dataType: ua.DataType.UInt16 }, { name: "quality", dataType: ua.DataType.String }],
  });
  const tools = addressSpace.getNamespace("http://opcfoundation.org/UA/MachineTool/");
  const machinery = addressSpace.getNamespaceIndex("http://opcfoundation.org/UA/Machinery/");
  const tool = tools.findObjectType("MachineToolType").instantiate({
    browseName: { name: "Mill", namespaceIndex: namespace.index },
    organizedBy: objects.getFolderElementByName("Machines", machinery),
  });
  const program = ua.promoteToStateMachine(tool.production.activeProgram.state);
  const states = tools.findObjectType("ProductionStateMachineType");
  const show = (name) =>
    program.currentState.number.setValueFromSource(states.getComponentByName(name).stateNumber.readValue().value);
  show("Initializing");
  run.bindMethod(async ([state, quality], _context) => {
    if (state.value > 4) return { statusCode: ua.StatusCodes.BadInvalidState };
    show(["Initializing", "Running", "Ended", "Interrupted", "Aborted"][state.value]);
    sensor.setValueFromSource({ dataType: "Int16", value: 1 }, ua.StatusCodes[quality.value]);
    return { statusCode: ua.StatusCodes.Good };
  });
}

const pki = (name) => new ua.OPCUACertificateManager({ rootFolder: `${settings.folder}/${name}`, automaticallyAcceptUnknownCertificate: true });
const server = new ua.OPCUAServer({
  host: "127.0.0.1",
  hostname: "127.0.0.1",
  port: settings.port,
  serverCertificateManager: pki("pki"),
  userCertificateManager: pki("users"),
  nodeset_filename: [nodesets.standard, ...(settings.extras ? COMPANIONS.map((name) => nodesets[name]) : [])],
  securityPolicies: ["None", "Basic256Sha256", "Aes256_Sha256_RsaPss"].map((name) => ua.SecurityPolicy[name]),
  userManager: { isValidUser: (name, password) => name === "unjam" && password === "open sesame" },
});
let isServing = false;

(async () => {
  await server.initialize();
  const { addressSpace } = server.engine;
  const objects = addressSpace.rootFolder.objects;
  // Each start gives the namespace another index, as a PLC with a new program may.
  memory.starts = (memory.starts ?? 0) + 1;
  for (let n = 1; n < memory.starts; n++) addressSpace.registerNamespace(`urn:padding:${n}`);
  const namespace = addressSpace.registerNamespace("urn:peer");
  for (const name of settings.machines ?? []) machine(namespace, objects, name);
  if (settings.extras) extras(addressSpace, namespace, objects);
  save();
  await server.start();
  isServing = true;
  console.log("ready");
})().catch((error) => {
  console.error(error);
  process.exit(1);
});
