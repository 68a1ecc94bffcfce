// afad beside the other servers, in interleaved runs.
import {
  measure,
  medianSample,
  progress,
  type Sample,
  type Server,
  type Settings,
  settle,
  timed,
  writeThrough,
} from './measure.js';
import { SERVERS } from './servers.js';
import { WORKLOADS } from './workloads.js';

export interface Comparison {
  workload: string;
  title: string;
  target?: number;
  servers: Record<string, { median: Sample; runs: Sample[] }>;
}

/** A server is stopped outside its own turn, so that its background work takes no time from another. */
async function turnOf<T>(server: Server, work: () => Promise<T>): Promise<T> {
  process.kill(server.pid, 'SIGCONT');
  const result = await work();
  process.kill(server.pid, 'SIGSTOP');
  return result;
}

export async function comparePeers(settings: Settings): Promise<Comparison[]> {
  const names = settings.servers;
  const servers: Server[] = [];
  for (const name of names) {
    progress(`${name}: writing the volume through`);
    const server = await SERVERS[name].start(settings);
    await turnOf(server, () => writeThrough(server, settings.volumeBytes).then(() => settle(server)));
    servers.push(server);
  }

  const comparisons: Comparison[] = [];
  for (const workload of settings.workloads) {
    const { title, target, fio } = WORKLOADS[workload];
    const samples: Sample[][] = names.map(() => []);
    for (let run = 0; run < settings.runs; run++) {
      const options = { ...fio, ...timed(settings.seconds, settings.volumeBytes, run) };
      // The order rotates, so that no server always goes first.
      for (const index of names.map((_, turn) => (turn + run) % names.length)) {
        samples[index].push(await turnOf(servers[index], () => measure(servers[index], options)));
      }
      const rates = names.map((name, index) => `${name} ${samples[index][run].mibPerSecond.toFixed(0)}`);
      progress(`${workload}, run ${run + 1}: ${rates.join(', ')} MiB/s`);
    }
    const results = names.map((name, index) => [
      name,
      { median: medianSample(samples[index]), runs: samples[index] },
    ]);
    comparisons.push({ workload, title, target, servers: Object.fromEntries(results) });
  }
  return comparisons;
}
