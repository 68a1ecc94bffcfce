// What `npm test` leaves to `npm run test:long`, to keep CI short.
import { it } from 'vitest';

export const IS_LONG = Boolean(process.env.AFAD_TEST_LONG);

/** The first few rows, or in a long run all. */
export function firstOf<Row>(count: number, rows: readonly Row[]): readonly Row[] {
  return IS_LONG ? rows : rows.slice(0, count);
}

export function longIt(name: string, test: () => Promise<void>): void {
  if (IS_LONG) it(name, test);
}
