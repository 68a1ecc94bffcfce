/** The array that a configuration describes. It knows nothing of serving, so that any command can use it. */
import { availableParallelism } from 'node:os';
import {
  ArrayError,
  type ArraySpec,
  DEFAULT_TUNING,
  hasLayout,
  planArray,
  SPEC_DEFAULTS,
  type Tuning,
  type VolumeSpec,
} from '../../src/index.js';
import { UsageError } from '../errors.js';
import { csalSpecOf, csalTuningOf } from './csal.js';
import { type Config, DEFAULT_VOLUME } from './load.js';
import { profileOf } from './profile.js';
import { describeRounding, formatExactSize, roundUpToBlock } from './size.js';

const DEFAULT_VOLUME_BYTES = 1024 ** 3;
const DEFAULT_LAYOUT = { dataDrives: 4, parityDrives: 1 };
const NO_LAYOUT = { dataDrives: 1, parityDrives: 0 };

export interface NewArray {
  spec: ArraySpec;
  volumes: VolumeSpec[];
  driveCount: number;
  /** What came out other than it was asked for. */
  notices: string[];
}

export function planNewArray(config: Config): NewArray {
  const { settings, sources } = config;
  const asked = [...new Map([[DEFAULT_VOLUME, DEFAULT_VOLUME_BYTES], ...config.volumes])];
  const volumes = asked.map(([name, bytes]) => ({ name, sizeBytes: roundUpToBlock(bytes) }));
  const allocatedBytes = volumes.reduce((sum, volume) => sum + volume.sizeBytes, 0);
  const capacityBytes = roundUpToBlock(settings.capacity ?? allocatedBytes);
  if (capacityBytes < allocatedBytes) {
    const sizes = volumes.map(({ name, sizeBytes }) => `${name} ${formatExactSize(sizeBytes)}`).join(', ');
    throw new UsageError(
      `${sources.get('capacity')} is ${formatExactSize(capacityBytes)}, but the volumes need ` +
        `${formatExactSize(allocatedBytes)} (${sizes}); raise it, or lower --size`,
    );
  }
  const engine = settings.engine ?? 'scalaafa';
  const profile = profileOf(config);
  const spec: ArraySpec = {
    engine,
    ...(settings.layout ?? (hasLayout(engine) ? DEFAULT_LAYOUT : NO_LAYOUT)),
    groups: settings.groups ?? 1,
    spares: settings.spares ?? 0,
    capacityBytes,
    sparePercent: settings['array.sparePercent'] ?? SPEC_DEFAULTS.sparePercent,
    chunkBytes: settings['array.chunkBytes'] ?? SPEC_DEFAULTS.chunkBytes,
    profile,
    ...(engine === 'csal' && { csal: csalSpecOf(config, profile) }),
  };
  const notices = [
    ...asked.map(([name, bytes]) => describeRounding(`volume ${name}`, bytes)),
    describeRounding('the capacity', settings.capacity ?? 0),
  ].filter((notice) => notice !== undefined);
  try {
    return { spec, volumes, driveCount: planArray(spec, volumes).driveCount, notices };
  } catch (error) {
    throw error instanceof ArrayError ? new UsageError(error.message) : error;
  }
}

export function tuningOf(config: Config): Tuning {
  const { settings } = config;
  const { waflash } = DEFAULT_TUNING;
  return {
    conversion: settings['scalaafa.conversion'] ?? DEFAULT_TUNING.conversion,
    transientTags: settings['scalaafa.transientTags'] ?? DEFAULT_TUNING.transientTags,
    rotate: settings['swan.rotate'] ?? DEFAULT_TUNING.rotate,
    waflash: {
      pcLru: settings['waflash.pcLru'] ?? waflash.pcLru,
      multiVersion: settings['waflash.multiVersion'] ?? waflash.multiVersion,
      compaction: settings['waflash.compaction'] ?? waflash.compaction,
    },
    csal: csalTuningOf(config),
    checkpointBytes: settings['array.checkpointBytes'] ?? DEFAULT_TUNING.checkpointBytes,
    repairBytesPerSecond: settings['array.repairBytesPerSecond'] ?? DEFAULT_TUNING.repairBytesPerSecond,
  };
}

export function threadsOf({ settings }: Config): number {
  return settings.threads ?? defaultThreads();
}

/** A second thread polls, so it pays only where it and the client each have a core to spare. */
function defaultThreads(): number {
  return availableParallelism() >= 4 ? 2 : 1;
}
