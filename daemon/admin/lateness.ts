import { ArrayError, type ArrayEvent, type Stats, type StorageArray } from '../../src/index.js';

const CHECK_INTERVAL_MS = 1000;
const CHECKS_BETWEEN_WARNINGS = 60;
/** Below these, a garbage collection or a slow fsync explains it. */
const MIN_LATE_COMMANDS = 100;
const MIN_LATE_SHARE = 0.05;

/** Judges the counts of realtime timing once a second, and warns at most once a minute. */
export class Lateness {
  #previous: Stats['timing'] = { heldCommands: 0, lateCommands: 0 };
  #quietChecks = 0;

  check(timing: Stats['timing']): ArrayEvent | undefined {
    const held = timing.heldCommands - this.#previous.heldCommands;
    const late = timing.lateCommands - this.#previous.lateCommands;
    this.#previous = timing;
    if (--this.#quietChecks > 0 || late < MIN_LATE_COMMANDS || late < held * MIN_LATE_SHARE) return undefined;
    this.#quietChecks = CHECKS_BETWEEN_WARNINGS;
    return {
      kind: 'timing-late',
      severity: 'warning',
      message:
        `this machine cannot keep up with the modelled drives: ${late} of the last ${held} drive commands ended ` +
        'over 1 ms late, so clients measure the machine. Lower the load, choose a slower profile, or use afad replay',
    };
  }
}

/** Returns the way to stop watching. */
export function watchLateness(array: StorageArray, warn: (event: ArrayEvent) => void): () => void {
  const lateness = new Lateness();
  const timer = setInterval(async () => {
    try {
      const event = lateness.check((await array.stats()).timing);
      if (event) warn(event);
    } catch (error) {
      if (!(error instanceof ArrayError)) throw error;
    }
  }, CHECK_INTERVAL_MS);
  return () => clearInterval(timer);
}
