import type { z } from 'zod';
import { type Geometry, geometrySchema, imageBytes, planGeometry } from '../../firmware/index.js';
import { ArrayError, type ArraySpec, type VolumeSpec } from './api.js';
import { ENGINES } from './engines.js';
import { MAX_VOLUMES, specSchema, volumeSchema } from './spec.js';

export interface ArrayPlan {
  /** Spares included. */
  driveCount: number;
  /** The size of each sparse file, or the least size of each block device. */
  driveFileBytes: number;
  geometry: Geometry;
  enginePlan: unknown;
}

function requireValid<T>(schema: z.ZodType<T>, value: T): void {
  const issue = schema.safeParse(value).error?.issues[0];
  if (!issue) return;
  const key = issue.path[0] === 'profile' ? `drive.${issue.path.slice(1).join('.')}: ` : '';
  throw new ArrayError('invalid', key + issue.message);
}

export function requireValidVolumes(spec: ArraySpec, volumes: readonly VolumeSpec[]): void {
  for (const volume of volumes) requireValid(volumeSchema, volume);
  const twice = volumes.find(
    ({ name }, index) => volumes.findIndex((other) => other.name === name) !== index,
  );
  if (twice)
    throw new ArrayError('conflict', `there is already a volume named ${JSON.stringify(twice.name)}`);
  if (volumes.length > MAX_VOLUMES)
    throw new ArrayError('no-space', `an array has at most ${MAX_VOLUMES} volumes`);
  const totalBytes = volumes.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
  if (totalBytes > spec.capacityBytes) {
    throw new ArrayError(
      'no-space',
      `the volumes would take ${totalBytes} bytes and the array's capacity is ${spec.capacityBytes}; ` +
        'ask for less, delete a volume, or create an array with a larger --capacity',
    );
  }
}

/** Refuses, as `invalid`, an array that could not work. */
export function planArray(spec: ArraySpec, volumes: readonly VolumeSpec[]): ArrayPlan {
  requireValid(specSchema, spec);
  try {
    requireValidVolumes(spec, volumes);
  } catch (error) {
    throw error instanceof ArrayError ? new ArrayError('invalid', error.message) : error;
  }
  if (spec.spares > 0 && spec.parityDrives === 0) {
    throw new ArrayError(
      'invalid',
      'without parity nothing can be rebuilt onto a spare; raise M or ask for no spares',
    );
  }
  const engine = ENGINES[spec.engine];
  const enginePlan = engine.plan(spec);
  const { width, driveBlocks } = engine.shape(spec, enginePlan);
  const geometry = planGeometry(spec.profile, driveBlocks);
  requireValid(geometrySchema, geometry);
  return { driveCount: width + spec.spares, driveFileBytes: imageBytes(geometry), geometry, enginePlan };
}
