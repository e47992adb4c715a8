// A PLC on node-opcua, with a chemostat behind it that moves one step for each heartbeat.
// Like an S7, it refuses a write that carries a timestamp; like a WAGO, one with a bad status.
// usage: node plc.js PORT PKI_FOLDER
const path = require("path");
const opcua = require("node-opcua");

const { AttributeIds, DataType, StatusCodes } = opcua;
const [port, pki] = [Number(process.argv[2]), process.argv[3]];
const STEP_HOURS = 1;
const VOLUME_L = 100;

const store = (name) =>
  new opcua.OPCUACertificateManager({
    rootFolder: path.join(pki, name),
    automaticallyAcceptUnknownCertificate: true,
  });

function addReactor(namespace, folder, name, pumpType, litresPerCount) {
  const tag = (id, dataType, value, writable) => {
    const access = writable ? "CurrentRead | CurrentWrite" : "CurrentRead";
    const node = namespace.addVariable({
      componentOf: folder, browseName: `${name}.${id}`, nodeId: `s=${name}.${id}`,
      dataType, accessLevel: access, userAccessLevel: access,
    });
    node.put = (next) => node.setValueFromSource({ dataType: DataType[dataType], value: next });
    node.get = () => node.readValue().value.value;
    node.put(value);
    const write = node.writeAttribute.bind(node);
    node.writeAttribute = (context, request, done) => {
      const { sourceTimestamp, serverTimestamp, statusCode } = request.value;
      const refused = request.attributeId === AttributeIds.Value &&
        (sourceTimestamp || serverTimestamp || !statusCode.isGood());
      if (!refused) return done ? write(context, request, done) : write(context, request);
      const status = StatusCodes.BadWriteNotSupported;
      return done ? done(null, status) : Promise.resolve(status);
    };
    return node;
  };

  let [sulphate, biomass, hours] = [5, 0.12, 0];
  const integer = pumpType === "Int16";
  const sensor = tag("Sulphate", integer ? "UInt16" : "Float", 5000, false); // mg/L
  const clock = tag("Hours", "UInt32", 0, false);
  const pump = tag("Pump", pumpType, 0, true);
  // Close to its end, so that every run has to wrap it.
  tag("Heartbeat", "Int16", 32760, true).on("value_changed", () => {
    const dilution = (pump.get() * litresPerCount) / VOLUME_L; // 1/h
    for (let i = 0; i < 100; i++) {
      const growth = ((0.035 * sulphate) / (0.9 + sulphate)) * biomass;
      sulphate += ((dilution * (5.25 - sulphate) - growth / 0.25) * STEP_HOURS) / 100;
      biomass += ((growth - dilution * biomass) * STEP_HOURS) / 100;
    }
    hours += STEP_HOURS;
    sensor.put(integer ? Math.round(1000 * sulphate) : 1000 * sulphate);
    clock.put(hours);
  });
}

// As PLCs lay tags out: arrays, a structure, text, and a vendor's subtype of Float.
async function addLayouts(space, namespace, folder) {
  const access = "CurrentRead | CurrentWrite";
  const add = (name, dataType, value, more = {}) => {
    const node = namespace.addVariable({
      componentOf: folder, browseName: name, nodeId: `s=${name}`,
      dataType, accessLevel: access, userAccessLevel: access, ...more,
    });
    node.setValueFromSource(value);
  };
  const floats = (...value) => (
    { dataType: DataType.Float, arrayType: opcua.VariantArrayType.Array, value });
  add("Pumps", "Float", floats(1, 2, 3), { valueRank: 1 });
  add("Ph", "String", { dataType: DataType.String, value: " 7,25" });
  const real = namespace.createDataType({ browseName: "REAL", isAbstract: false, subtypeOf: "Float" });
  add("Speed", real.nodeId, { dataType: DataType.Float, value: 4 });
  const probe = namespace.createDataType({
    browseName: "Probe", isAbstract: false, subtypeOf: "Structure",
    partialDefinition: [
      { name: "Label", dataType: opcua.resolveNodeId("String"), valueRank: -1 },
      { name: "Values", dataType: opcua.resolveNodeId("Double"), valueRank: 1 },
      { name: "Fault", dataType: opcua.resolveNodeId("Boolean"), valueRank: -1 },
    ],
  });
  namespace.addObject({
    browseName: { name: "Default Binary", namespaceIndex: 0 },
    typeDefinition: "DataTypeEncodingType", encodingOf: probe,
  });
  delete space.$$extraDataTypeManager; // it was made before this namespace
  await opcua.ensureDatatypeExtracted(space);
  const value = space.constructExtensionObject(probe, { label: "pH", values: [1.5, 36.5], fault: false });
  add("Probe", probe.nodeId, { dataType: DataType.ExtensionObject, value });
}

async function main() {
  const server = new opcua.OPCUAServer({
    port, host: "127.0.0.1", hostname: "127.0.0.1",
    serverCertificateManager: store("server"),
    userCertificateManager: store("user"),
    userManager: { isValidUser: (user, password) => user === "control" && password === "secret" },
    serverCapabilities: { operationLimits: { maxNodesPerRead: 4, maxNodesPerWrite: 1 } },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:peer");
  const folder = namespace.addObject({ organizedBy: space.rootFolder.objects, browseName: "Plant" });
  addReactor(namespace, folder, "real", "Float", 1);
  addReactor(namespace, folder, "counts", "Int16", 0.001);
  namespace.addAnalogDataItem({
    componentOf: folder, browseName: "Level", nodeId: "s=Level", dataType: "Float",
    engineeringUnits: opcua.standardUnits.percent, engineeringUnitsRange: { low: 0, high: 100 },
  }).setValueFromSource({ dataType: DataType.Float, value: 80 });
  await addLayouts(space, namespace, folder);
  await server.start();
  console.log(`READY ${server.certificateFile}`);
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
