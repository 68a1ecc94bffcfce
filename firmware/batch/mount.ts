import type { Mount } from '../commands/command-set.js';
import { MediumError } from '../platform/medium.js';
import { BatchCommands } from './batch-commands.js';
import { budgetLines } from './geometry.js';
import { MAX_DIRECTORY_PAGES } from './log-record.js';
import { TableLayout } from './table-layout.js';

export const mountBatch: Mount = (hardware) => {
  const { geometry } = hardware.image;
  const { directory, end } = new TableLayout(geometry);
  const fits = end - directory <= MAX_DIRECTORY_PAGES && geometry.mainLines > budgetLines(geometry).overhead;
  if (!fits || geometry.slcLines > 0)
    throw new MediumError('io', 'its geometry is not that of a batch drive');
  return new BatchCommands(hardware);
};
