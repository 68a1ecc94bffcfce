import { findTool } from '../../scripts/debian-tools.js';
import { run } from './processes.js';

export type FioOptions = Record<string, string | number>;

interface FioDirection {
  io_bytes: number;
  total_ios: number;
  bw_bytes: number;
  iops: number;
  clat_ns: { max: number; percentile?: Record<string, number> };
}

export interface FioReport {
  read: FioDirection;
  write: FioDirection;
  /** Percent of a core, for each of its jobs. */
  usr_cpu: number;
  sys_cpu: number;
}

/** Runs one job, which must succeed. Its clones (`numjobs`) are reported as one. */
export async function fio(options: FioOptions): Promise<FioReport> {
  // Unless `randrepeat` is off, fio 3.33 picks the same offsets whatever the seed, which leaves GC nothing to move.
  const seeded = 'randseed' in options ? { randrepeat: 0 } : {};
  const all = { name: 'afad', group_reporting: 1, verify_state_save: 0, ...seeded, ...options };
  const args = ['--output-format=json', ...Object.entries(all).map(([key, value]) => `--${key}=${value}`)];
  // Threads, not processes: killing fio then leaves no job behind.
  const { code, signal, stdout, stderr } = await run(findTool('fio') ?? 'fio', [...args, '--thread']);
  // The nbd engine greets on stdout, ahead of the report.
  const job = code === 0 ? JSON.parse(stdout.slice(stdout.indexOf('{'))).jobs[0] : undefined;
  if (job?.error === 0) return job;
  throw new Error(`fio ${args.join(' ')}: exit ${code ?? signal}\n${stderr}${stdout.slice(0, 1000)}`);
}

export function fioOverNbd(uri: string, options: FioOptions): Promise<FioReport> {
  return fio({ ioengine: 'nbd', uri, ...options });
}
