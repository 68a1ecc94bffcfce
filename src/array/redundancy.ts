// Each group of K+M drives bears M losses of its own.

import type { ArraySpec } from './api.js';
import type { Member, Superblock } from './superblock.js';

export const WORN_OUT = 'it is worn out';

export function groupOfRole({ dataDrives, parityDrives, groups }: ArraySpec, role: number): number {
  return Math.min(groups - 1, Math.floor(role / (dataDrives + parityDrives)));
}

/** How many more drives each group can lose; below zero once it has lost too many. */
export function margins(
  { spec, members }: Pick<Superblock, 'spec' | 'members'>,
  isDoubtful: (member: Member, id: number) => boolean = () => false,
): number[] {
  const left = new Array<number>(spec.groups).fill(spec.parityDrives);
  for (const [id, member] of members.entries()) {
    if (member.role !== null && (member.state !== 'active' || isDoubtful(member, id)))
      left[groupOfRole(spec, member.role)]--;
  }
  return left;
}

export function isViable(superblock: Superblock): boolean {
  return margins(superblock).every((margin) => margin >= 0);
}

export function canSpare(superblock: Superblock, id: number): boolean {
  return margins(superblock, (_, other) => other === id).every((margin) => margin >= 0);
}
