// Tells a press that is meant for the task on the screen from one that was meant for the task before.

const READ_MS = 1500;
/** Taps in a row count as one, however long they go on. */
const QUIET_MS = 800;

let readyAt = Infinity;
/** When the finger or the key that is about to click came down. */
let pressedAt = null;

export const isReady = () => performance.now() >= readyAt;

/** Call when the buttons have come to mean something else. */
export function startAfresh() {
  readyAt = performance.now() + READ_MS;
}

/** Call once for each click. A screen reader clicks with no press. */
export function isMeant() {
  const began = pressedAt ?? performance.now();
  pressedAt = null;
  return began >= readyAt;
}

function press({ target, timeStamp }) {
  // The event's own time, since a busy tablet may hand it over late.
  pressedAt = timeStamp;
  if (pressedAt < readyAt && target.closest(".answers")) readyAt = Math.max(readyAt, pressedAt + QUIET_MS);
}

addEventListener("pointerdown", press, true);
addEventListener(
  "keydown",
  (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    if (!event.repeat) press(event);
    else if (event.target.matches("button")) event.preventDefault();
  },
  true,
);
