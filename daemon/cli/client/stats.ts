import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Stats } from '../../../src/index.js';
import type { Sample } from '../../admin/history.js';
import { formatSize } from '../../config/size.js';
import { percent, print, report, table } from '../output.js';
import { Api, type ClientOptions, clientCommand, wholeNumber } from './api.js';

const MIB = 1024 ** 2;
const POLL_MS = 200;
const COLUMN_WIDTH = 8;

interface StatsOptions extends ClientOptions {
  watch?: boolean;
  count?: number;
}

function counterRows(group: string, counters: object): string[][] {
  return Object.entries(counters)
    .filter(([, value]) => typeof value === 'number')
    .map(([key, value]) => {
      if (key.endsWith('Bytes')) return [`${group}.${key}`, formatSize(value)];
      return [`${group}.${key}`, Number.isInteger(value) ? String(value) : value.toFixed(2)];
    });
}

function describeGroups(groups: Stats['groups']): string[] {
  const rows = groups.map(({ id, role, freeShare, turnsAsFront, gcMovedBytes, gcMovedWhileFrontBytes }) => [
    id,
    role,
    percent(freeShare, 1),
    turnsAsFront,
    formatSize(gcMovedBytes),
    formatSize(gcMovedWhileFrontBytes),
  ]);
  return [
    '',
    ...table([['GROUP', 'ROLE', 'FREE', 'TURNS', 'GC MOVED', 'IN FRONT'], ...rows], [0, 2, 3, 4, 5]),
  ];
}

function describeTotals({ host, array, flash, timing, groups }: Stats): string[] {
  const sets = Object.entries({ host, array, flash, timing });
  const latencies = Object.entries(host.latencyMicros).map(([operation, { p50, p90, p99, p999, max }]) => [
    operation,
    ...[p50, p90, p99, p999, max].map(Math.round),
  ]);
  return [
    ...table(
      sets.flatMap(([name, counters]) => counterRows(name, counters)),
      [1],
    ),
    '',
    ...table([['LATENCY (µs)', 'p50', 'p90', 'p99', 'p99.9', 'max'], ...latencies], [1, 2, 3, 4, 5]),
    ...(groups.length > 1 ? describeGroups(groups) : []),
  ];
}

/** The columns of `--watch`, in the manner of iostat. */
function columnsOf({ host, array, flash, intervalMs }: Sample): [string, string][] {
  const rate = (count: number): string => ((count * 1000) / intervalMs).toFixed(0);
  const throughput = (bytes: number): string => ((bytes * 1000) / intervalMs / MIB).toFixed(1);
  const programmedBytes = flash.slcProgramBytes + flash.mainProgramBytes;
  return [
    ['r/s', rate(host.reads)],
    ['rMiB/s', throughput(host.readBytes)],
    ['r_p99', host.latencyMicros.read.p99.toFixed(0)],
    ['w/s', rate(host.writes)],
    ['wMiB/s', throughput(host.writeBytes)],
    ['w_p99', host.latencyMicros.write.p99.toFixed(0)],
    ['f/s', rate(host.flushes)],
    ['conv/s', rate(array.conversions)],
    ['gcMiB/s', throughput(array.gcMovedBytes)],
    ['WA', host.writeBytes === 0 ? '-' : (programmedBytes / host.writeBytes).toFixed(2)],
    ['err', String(host.errors)],
  ];
}

function printSample(sample: Sample, withHeader: boolean): void {
  const columns = columnsOf(sample);
  const line = (first: string, cells: string[]): string =>
    [first.padEnd(COLUMN_WIDTH), ...cells.map((cell) => cell.padStart(COLUMN_WIDTH))].join(' ');
  if (withHeader)
    print(
      line(
        'time',
        columns.map(([name]) => name),
      ),
    );
  print(
    line(
      new Date(sample.time).toTimeString().slice(0, 8),
      columns.map(([, value]) => value),
    ),
  );
}

/** Prints the daemon's own samples, since percentiles of an interval cannot be had from totals. */
async function watch(api: Api, { json, count = Infinity }: StatsOptions): Promise<void> {
  let readerGone = false;
  process.stdout.once('error', () => {
    readerGone = true;
  });
  let after = (await api.get<Sample[]>('/v1/stats/history?limit=1'))[0]?.id ?? 0;
  for (let printed = 0; printed < count && !readerGone; ) {
    await sleep(POLL_MS);
    const samples = await api.get<Sample[]>(`/v1/stats/history?after=${after}`);
    const screenLines = process.stdout.rows > 2 ? process.stdout.rows - 2 : Infinity;
    for (const sample of samples.slice(0, count - printed)) {
      if (json) print(JSON.stringify(sample));
      else printSample(sample, printed % screenLines === 0);
      printed++;
      after = sample.id;
    }
  }
}

function positive(given: string): number {
  if (wholeNumber(given) === 0) throw new InvalidArgumentError('Expected 1 or more.');
  return Number(given);
}

export function addStatsCommand(program: Command): void {
  clientCommand(program, 'stats', 'show the counters since the daemon started')
    .option('--watch', 'print a line for each interval, like iostat; latencies are in µs')
    .addOption(new Option('--count <N>', 'watch for N lines').argParser(positive).implies({ watch: true }))
    .action(async (options: StatsOptions) => {
      const api = new Api(options);
      if (options.watch) await watch(api, options);
      else report(options, await api.get<Stats>('/v1/stats'), describeTotals);
    });
}
