import { mountBatch } from '../batch/mount.js';
import { Ftl } from '../ftl/ftl.js';
import { ResidentMap } from '../ftl/resident-map.js';
import { type Geometry, unitSlots } from '../nand/geometry.js';
import { PageMappedFtl } from '../waflash/page-mapped-ftl.js';
import { mountZoned } from '../zoned/mount.js';
import { BlockCommands } from './block-commands.js';
import type { Mount } from './command-set.js';

const mountBlock: Mount = (hardware) => {
  const ftl =
    unitSlots(hardware.profile) > 1
      ? new PageMappedFtl(hardware)
      : new Ftl(new ResidentMap(hardware), hardware);
  return new BlockCommands(ftl, hardware);
};

export const MOUNTS: Record<Geometry['commandSet'], Mount> = {
  block: mountBlock,
  batch: mountBatch,
  zoned: mountZoned,
};
