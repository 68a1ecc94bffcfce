import { mountBatch } from '../batch/mount.js';
import { Ftl } from '../ftl/ftl.js';
import { ResidentMap } from '../ftl/resident-map.js';
import type { Geometry } from '../nand/geometry.js';
import { mountZoned } from '../zoned/mount.js';
import { BlockCommands } from './block-commands.js';
import type { Mount } from './command-set.js';

const mountBlock: Mount = (hardware) => {
  return new BlockCommands(new Ftl(new ResidentMap(hardware), hardware), hardware);
};

export const MOUNTS: Record<Geometry['commandSet'], Mount> = {
  block: mountBlock,
  batch: mountBatch,
  zoned: mountZoned,
};
