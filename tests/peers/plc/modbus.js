// A robot behind modbus-serial's server. Holding registers from 100 on are plain memory, with a hole at 110.
const { ServerTCP } = require("modbus-serial");
const { settings, memory, set, save, note, device } = require("./program");

const HOLDING = { 0: "robot.State", 1: "robot.Job", 10: "robot.From", 11: "robot.To", 12: "robot.Id" };
const COILS = { 0: "robot.Start", 1: "robot.Ack" };
const HOLE = 110, REFUSED = 120, MUTE = 121;
const refusal = (modbusErrorCode) => ({ modbusErrorCode });

const holding = (address) => HOLDING[address] ?? `holding:${address}`;
const coil = (address) => COILS[address] ?? `coil:${address}`;

function write(name, value, done) {
  if (!name.startsWith("robot.")) note({ event: "write", name, value });
  set(name, value);
  save();
  if (name !== holding(MUTE)) done(null);
}

device("robot", ["From", "To", "Id"], (state) => set("robot.State", ["idle", "working", "done"].indexOf(state)));
const vector = {
  getCoil: (address, _unit, done) => done(null, Boolean(memory[coil(address)])),
  getDiscreteInput: (address, _unit, done) => done(null, address % 3 === 0),
  getInputRegister: (address, _unit, done) => done(null, [0xfffe, 0x0001, 0x3dcc, 0xcccd][address] ?? address),
  getHoldingRegister: (address, _unit, done) =>
    address === HOLE ? done(refusal(2)) : done(null, memory[holding(address)] ?? 0),
  setCoil: (address, value, _unit, done) => write(coil(address), Boolean(value), done),
  setRegister: (address, value, _unit, done) =>
    address === REFUSED ? done(refusal(3)) : write(holding(address), value, done),
};
new ServerTCP(vector, { host: "127.0.0.1", port: settings.port, unitID: 7 })
  .on("initialized", () => console.log("ready"))
  .on("socketError", () => {});
