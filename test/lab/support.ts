import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PROFILES, type Profile, Random } from '../../firmware/index.js';
import { Rig } from '../../src/lab/rig.js';
import { type ArrayChoice, setupOf } from '../../src/lab/setup.js';
import { temporaryDirectory } from '../support/processes.js';

export const KIB = 1024;
export const MIB = 1024 * KIB;

/** Round numbers: four dies without SLC, and a link that carries a block in 4 µs. */
export const SIMPLE: Profile = {
  ...PROFILES.femu,
  channels: 2,
  diesPerChannel: 2,
  pagesPerBlock: 32,
  overprovisionPercent: 25,
  bufferBytes: 64 * KIB,
  readMicros: 40,
  programMicros: 200,
  eraseMicros: 1600,
  transferMicros: 0,
  linkMegabytesPerSecond: 1024,
};

export function onArray<Result>(choice: Partial<ArrayChoice>, work: (rig: Rig) => Promise<Result>, seed = 1) {
  return Rig.with(
    setupOf({ layout: '4+1', capacityBytes: 32 * MIB, profile: SIMPLE, ...choice }),
    seed,
    work,
  );
}

export function onDrive<Result>(profile: Partial<Profile>, work: (rig: Rig) => Promise<Result>) {
  return onArray(
    { engine: 'stripe', layout: '1+0', capacityBytes: 64 * MIB, profile: { ...SIMPLE, ...profile } },
    work,
  );
}

export function fileWith(content: string | Uint8Array, name = 'trace'): string {
  const path = join(temporaryDirectory(), name);
  writeFileSync(path, content);
  return path;
}

/** In the `spc` format: of every three requests, one reads 8 KiB and two write seven sectors. */
export function mixedTrace(requests: number): string {
  const random = new Random(1);
  const line = (index: number) =>
    `0,${random.below(2 ** 24)},${index % 3 === 0 ? '8192,r' : '3584,w'},${(index / 1e4).toFixed(6)}\n`;
  return Array.from({ length: requests }, (_, index) => line(index)).join('');
}
