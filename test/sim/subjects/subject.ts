import type { ArraySpec, Tuning } from '../../../src/index.js';

export type Pick = <T>(...choices: T[]) => T;

/** A kind of array that the simulator runs. */
export interface Subject {
  /** Of the main volume. */
  blocks?: number;
  /** What differs from the plain `scalaafa` array that the seed has chosen. */
  choose(pick: Pick, plain: ArraySpec): { spec?: Partial<ArraySpec>; tuning?: Partial<Tuning> };
  /** Whether each of its own phases is under way. Crashes are counted by them, and lie in wait for them. */
  phases?: Record<string, (array, drives) => boolean>;
  /** Whether programs and erases fail now and then. */
  hasFailingFlash?: boolean;
}
