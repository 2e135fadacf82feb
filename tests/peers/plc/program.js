// What both servers share: a PLC program with a start handshake, whose memory outlasts a kill -9.
const fs = require("fs");

const settings = JSON.parse(process.argv[2]);
const memoryFile = `${settings.folder}/memory-${settings.port}.json`;
const memory = fs.existsSync(memoryFile) ? JSON.parse(fs.readFileSync(memoryFile)) : {};
const listeners = [];

function set(name, value) {
  memory[name] = value;
  listeners.forEach((listener) => listener(name));
}

// All that the test judges by is saved in one piece with the memory, so a kill cannot part the two.
function save() {
  fs.writeFileSync(`${memoryFile}.new`, JSON.stringify(memory));
  fs.renameSync(`${memoryFile}.new`, memoryFile);
}

function note(event) {
  memory.events = [...(memory.events ?? []), { at: performance.timeOrigin + performance.now(), ...event }];
}

// It starts whenever it is idle and Start is high, so a bit that is left high shows as a second start.
// It does not check the id either.
function device(name, inputs, show) {
  const get = (word) => memory[`${name}.${word}`];
  const go = (state) => {
    set(`${name}.state`, state);
    show(state);
    save();
  };
  let ending = null;
  function scan() {
    const state = get("state");
    if (state === "idle" && get("Start")) {
      note({ device: name, event: "begin", ...Object.fromEntries(inputs.map((word) => [word, get(word)])) });
      set(`${name}.Job`, get("Id"));
      go("working");
    } else if (state === "working" && !get("Start") && !ending) {
      ending = setTimeout(() => {
        ending = null;
        note({ device: name, event: "end" });
        go("done");
      }, settings.work_ms ?? 5);
    } else if (state === "done" && get("Ack")) {
      go("idle");
    }
  }
  go(get("state") ?? "idle");
  listeners.push((changed) => changed.startsWith(`${name}.`) && setImmediate(scan));
  setImmediate(scan);
}

module.exports = { settings, memory, listeners, set, save, note, device };
