import type { Command } from 'commander';
import type { DriveFaults, DriveStatus, RebuildResult } from '../../../src/index.js';
import type { InjectedFaults } from '../../admin/admin.js';
import { formatSize } from '../../config/size.js';
import { UsageError } from '../../errors.js';
import { counted, percent, report, table } from '../output.js';
import { Api, type ClientOptions, clientCommand, wholeNumber } from './api.js';
import { type JobOptions, jobCommand, runJob } from './run-job.js';

interface FaultOptions extends ClientOptions {
  rotBlocks?: number;
  unreadableBlocks?: number;
  delayMs?: number;
  seed?: number;
  clear?: boolean;
}

function describeFaults({ rottedBlocks, unreadableBlocks, delayMs }: DriveFaults): string {
  const faults = [
    rottedBlocks > 0 && counted(rottedBlocks, 'rotted block'),
    unreadableBlocks > 0 && counted(unreadableBlocks, 'unreadable block'),
    delayMs > 0 && `a delay of ${delayMs} ms`,
  ];
  return faults.filter(Boolean).join(', ');
}

export function driveTable(drives: DriveStatus[]): string[] {
  const rows = drives.map(({ id, state, role, usedBytes, slc, wear, path, reason, faults }) => [
    id,
    state,
    role ?? '-',
    formatSize(usedBytes),
    percent(slc.usedBytes, slc.capacityBytes),
    wear.erases,
    path ?? '-',
    reason ?? describeFaults(faults),
  ]);
  return table([['ID', 'STATE', 'ROLE', 'USED', 'SLC', 'ERASES', 'PATH', ''], ...rows], [0, 2, 3, 4, 5]);
}

async function changeFaults(id: number, options: FaultOptions): Promise<void> {
  const { rotBlocks, unreadableBlocks, delayMs, seed, clear = false } = options;
  const injects = (rotBlocks ?? unreadableBlocks ?? delayMs) !== undefined;
  if (injects === clear) {
    throw new UsageError('give either --clear, or some of --rot-blocks, --unreadable-blocks and --delay-ms');
  }
  const api = new Api(options);
  const path = `/v1/drives/${id}/faults`;
  if (clear) {
    await api.send('DELETE', path);
    const { faults } = await api.get<DriveStatus>(`/v1/drives/${id}`);
    report(options, faults, () => `Cleared the faults of drive ${id}.`);
    return;
  }
  const faults = await api.send<InjectedFaults>('POST', path, { rotBlocks, unreadableBlocks, delayMs, seed });
  report(
    options,
    faults,
    () => `Drive ${id} has ${describeFaults(faults) || 'no faults'} (seed ${faults.seed}).`,
  );
}

export function addDriveCommands(program: Command): void {
  const drive = program.command('drive').description('list, pull and replace drives, or inject faults');
  const withId = (command: Command): Command => command.argument('<ID>', 'the N of drive-N.img', wholeNumber);

  clientCommand(drive, 'list', "show each drive's state, fill and wear").action(
    async (options: ClientOptions) =>
      report(options, await new Api(options).get<DriveStatus[]>('/v1/drives'), driveTable),
  );

  withId(clientCommand(drive, 'fail', 'pull a drive')).action(async (id: number, options: ClientOptions) => {
    const status = await new Api(options).send<DriveStatus>('POST', `/v1/drives/${id}/fail`);
    report(options, status, () => `Pulled drive ${id}. "afad drive replace ${id}" puts in a blank one.`);
  });

  withId(jobCommand(drive, 'replace', 'put in a blank drive, and rebuild it')).action(
    (id: number, options: JobOptions) =>
      runJob<RebuildResult>(
        options,
        `/v1/drives/${id}/replace`,
        ({ rebuiltBlocks, lostBlocks }) =>
          `Replaced drive ${id}: ${counted(rebuiltBlocks, 'block')} rebuilt, ${lostBlocks} lost.`,
      ),
  );

  withId(clientCommand(drive, 'faults', 'inject bit rot, unreadable blocks or slowness'))
    .option('--rot-blocks <N>', 'flip one bit in each of N blocks that hold data', wholeNumber)
    .option('--unreadable-blocks <N>', 'fail reads of N blocks until they are rewritten', wholeNumber)
    .option('--delay-ms <N>', 'hold back every completion for N milliseconds', wholeNumber)
    .option('--seed <N>', 'picks the blocks (default: random)', wholeNumber)
    .option('--clear', 'end slowness and unreadable blocks; rot stays until it is repaired')
    .action(changeFaults);
}
