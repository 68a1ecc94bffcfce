import { BLOCK_BYTES } from '../../firmware/index.js';
import type { ArrayStatus, DriveState, RecoveryReport } from './api.js';
import type { Session } from './session.js';
import { FORMAT_VERSION } from './superblock.js';

/** By drive id. */
export function driveStates({ membership }: Session): DriveState[] {
  return membership.members.map(({ state }, id) =>
    state === 'failed' && !membership.bays[id].file ? 'missing' : state,
  );
}

export function arrayStatus(session: Session, lastRecovery: RecoveryReport): ArrayStatus {
  const { membership, engine, shape, readOnly, hostFull } = session;
  const { arrayId, spec, epoch, volumes } = membership.superblock;
  return {
    id: arrayId,
    state: membership.state,
    engine: spec.engine,
    layout: `${spec.dataDrives}+${spec.parityDrives}`,
    groups: spec.groups,
    profile: spec.profile.name,
    formatVersion: FORMAT_VERSION,
    epoch,
    readOnly: readOnly || membership.wornOut,
    hostFull,
    capacityBytes: spec.capacityBytes,
    allocatedBytes: volumes.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0),
    stripeBytes: shape.stripeBlocks * BLOCK_BYTES,
    ...engine.usage(),
    lastRecovery,
  };
}
