const SETPOINT = "setpoint.";

/** The names of the signals that follow a set point. */
export const controlled = (state) =>
  Object.keys(state.signals)
    .filter((name) => name.startsWith(SETPOINT))
    .map((name) => name.slice(SETPOINT.length));
