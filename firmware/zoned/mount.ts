import type { Mount } from '../commands/command-set.js';
import { ResidentMap } from '../ftl/resident-map.js';
import { StaggeredTiming } from './staggered-timing.js';
import { ZonedCommands } from './zoned-commands.js';
import { ZonedFtl } from './zoned-ftl.js';

export const mountZoned: Mount = (plain) => {
  const { profile, image, timing } = plain;
  const hardware = {
    ...plain,
    timing: timing && new StaggeredTiming(profile, image.geometry, timing.holdsCompletions),
  };
  return new ZonedCommands(new ZonedFtl(new ResidentMap(hardware), hardware), hardware);
};
