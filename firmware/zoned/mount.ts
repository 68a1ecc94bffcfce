import type { Mount } from '../commands/command-set.js';
import { ResidentMap } from '../ftl/resident-map.js';
import { ZonedCommands } from './zoned-commands.js';
import { ZonedFtl } from './zoned-ftl.js';

export const mountZoned: Mount = (hardware) =>
  new ZonedCommands(new ZonedFtl(new ResidentMap(hardware), hardware), hardware);
