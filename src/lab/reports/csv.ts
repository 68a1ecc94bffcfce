import type { ExperimentResult } from '../experiments/experiment.js';
import type { ReplayResult } from '../replay.js';
import { METRICS } from './metrics.js';

type Cell = string | number | null | undefined;

/** A spreadsheet takes text that starts like a formula for one, unless an apostrophe comes first. */
function encode(cell: Cell): string {
  if (typeof cell !== 'string') return String(cell ?? '');
  const text = /^[=+\-@\t\r]/.test(cell) ? `'${cell}` : cell;
  return /[",;\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function csv(rows: Cell[][]): string {
  return rows.map((row) => `${row.map(encode).join(',')}\n`).join('');
}

/** A row for each configuration. */
export function replayCsv(result: ReplayResult): string {
  const counts = ['requests', 'reads', 'writes', 'readBytes', 'writeBytes', 'loops'] as const;
  return csv([
    ['name', ...counts, ...METRICS.map(({ key }) => key)],
    ...result.runs.map((run) => [
      run.name,
      ...counts.map((key) => result[key]),
      ...METRICS.map(({ of }) => of(run)),
    ]),
  ]);
}

/** A row for each claim. */
export function experimentCsv({ claims }: ExperimentResult): string {
  const keys = ['section', 'name', 'paper', 'measured', 'unit'] as const;
  return csv([[...keys], ...claims.map((claim) => keys.map((key) => claim[key]))]);
}
