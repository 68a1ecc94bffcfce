import { join } from 'node:path';
import { fio } from '../support/fio.js';
import { temporaryDirectory } from '../support/processes.js';
import { type Figure, MIB, median, type Settings } from './measure.js';

/** The ceiling of afad's writes: it must sync before it erases, while the peers sync only when asked. */
export async function measureDisk({ directory, runs, volumeBytes }: Settings): Promise<Figure[]> {
  const filename = join(temporaryDirectory(directory), 'disk.img').replaceAll(':', '\\:');
  const rates: number[] = [];
  for (let run = 0; run < runs; run++) {
    const { write } = await fio({
      filename,
      size: volumeBytes,
      rw: 'write',
      bs: '1M',
      fdatasync: 64,
      end_fsync: 1,
    });
    rates.push(write.bw_bytes / MIB);
  }
  return [
    { name: 'Sequential write, synced every 64 MiB', value: median(rates), unit: 'MiB/s' },
    { name: 'Slowest run', value: Math.min(...rates), unit: 'MiB/s' },
    { name: 'Fastest run', value: Math.max(...rates), unit: 'MiB/s' },
  ];
}
