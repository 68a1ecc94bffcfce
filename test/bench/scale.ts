// A 1 TiB array: what it costs when new, and how that grows with what it stores.
import { diskBytes, residentBytes } from '../support/usage.js';
import {
  type Figure,
  GIB,
  MIB,
  medianOfRuns,
  progress,
  type Settings,
  secondsOf,
  settle,
  writeThrough,
} from './measure.js';
import { Afad } from './servers.js';
import { WORKLOADS } from './workloads.js';

const TIB = 2 ** 40;

async function restartSeconds(afad: Afad): Promise<number> {
  await afad.kill();
  return secondsOf(() => afad.start());
}

export async function measureEmpty(settings: Settings): Promise<Figure[]> {
  const afad = new Afad(settings, TIB);
  const start = await secondsOf(() => afad.start());
  const firstPeak = residentBytes(afad.pid, 'VmHWM');
  const restart = await restartSeconds(afad);
  const peak = Math.max(firstPeak, residentBytes(afad.pid, 'VmHWM'));
  return [
    { name: 'Start', value: start, unit: 's', atMost: 5 },
    { name: 'Restart after a kill', value: restart, unit: 's', atMost: 5 },
    { name: 'Peak resident memory', value: peak / MIB, unit: 'MiB', atMost: 400 },
    { name: 'On disk', value: diskBytes(afad.directory) / MIB, unit: 'MiB', atMost: 200 },
  ];
}

export async function measureGrowth(settings: Settings): Promise<Figure[]> {
  const afad = await new Afad(settings, TIB).start();
  const large = settings.storedBytes;
  const small = Math.ceil(large / 10 / MIB) * MIB;
  const gib = (bytes: number) => `${Number((bytes / GIB).toPrecision(3))} GiB`;
  const figures: Figure[] = [];
  const resident: number[] = [];

  for (const [startBytes, endBytes] of [
    [0, small],
    [small, large],
  ]) {
    progress(`writing up to ${gib(endBytes)}`);
    await writeThrough(afad, endBytes, startBytes);
    await settle(afad);
    for (const { title, fio } of [WORKLOADS['read-4k'], WORKLOADS['write-4k']]) {
      const sample = await medianOfRuns(afad, fio, endBytes, settings);
      const name = `${title}, ${gib(endBytes)} stored`;
      figures.push(
        { name, value: sample.mibPerSecond, unit: 'MiB/s' },
        { name: `${name}, CPU per request`, value: sample.cpuMicrosPerRequest, unit: 'µs' },
        { name: `${name}, of which outside the kernel`, value: sample.userMicrosPerRequest, unit: 'µs' },
      );
    }
    // Taken after the same workloads both times, so that buffers touched once do not count as growth.
    resident.push(residentBytes(afad.pid));
  }
  const growth = (resident[1] - resident[0]) / MIB / ((large - small) / GIB);
  const onDisk = diskBytes(afad.directory) / GIB;

  // The kill follows writes at once, and not a pause in which a checkpoint could catch up.
  await writeThrough(afad, small);
  return [
    ...figures,
    { name: 'Resident memory per GiB stored', value: growth, unit: 'MiB', atMost: 4 },
    { name: `On disk, ${gib(large)} stored`, value: onDisk, unit: 'GiB' },
    {
      name: `Restart after a kill, ${gib(large)} stored`,
      value: await restartSeconds(afad),
      unit: 's',
      atMost: 3,
    },
  ];
}
