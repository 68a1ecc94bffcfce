/** Finds the drives of an array, and decides whether a new one may be made. It writes nothing. */
import { fstatSync, readdirSync, realpathSync, type Stats, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { classifyDriveFile, type DriveFiles } from '../../src/index.js';
import { codeOf, Failure, messageOf, UsageError } from '../errors.js';

export const STORE_FILE = 'afad.sqlite';
export const LOCK_FILE = 'afad.lock';

/** Never opened here: closing any descriptor of a file drops this process's SQLite locks on it. */
const OWN_FILE = /^(afad\.sqlite(-wal|-shm|-journal|\.damaged)?|afad\.lock|lost\+found)$/;
const DRIVE_NAME = /^drive-\d+(-\d+)?\.img$/;

export interface Survey {
  directory: string;
  files: DriveFiles;
  /** The paths given by `--drive`. */
  named: string[];
  holdsArray: boolean;
  holdsStore: boolean;
  /** Entries of the directory that are neither ours nor drives. */
  others: string[];
}

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

/** The same for every path to one file or device, also before the file exists. */
export function identityOf(path: string): string {
  const stats = statOf(path);
  if (stats?.isBlockDevice()) return `device ${stats.rdev}`;
  const real = stats === undefined ? path : realpathSync(path);
  const parent = statOf(dirname(real));
  return parent === undefined ? real : `${parent.dev}:${parent.ino}/${basename(real)}`;
}

function list(directory: string): string[] {
  try {
    return readdirSync(directory).sort();
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return [];
    if (codeOf(error) !== 'ENOTDIR') throw new Failure(`cannot read ${directory}: ${messageOf(error)}`);
    throw new Failure(
      `${directory} is not a directory; name the directory that holds, or is to hold, the array`,
    );
  }
}

function mayBeDrive(stats: Stats | undefined): boolean {
  return stats !== undefined && (stats.isFile() || stats.isBlockDevice());
}

function requireUsable(named: string[]): void {
  const identities = named.map(identityOf);
  named.forEach((path, index) => {
    const first = identities.indexOf(identities[index]);
    if (first !== index) {
      throw new UsageError(
        `--drive names one file twice (${named[first]} and ${path}); each drive needs its own`,
      );
    }
    const stats = statOf(path);
    if (stats !== undefined && !mayBeDrive(stats)) {
      throw new UsageError(`--drive ${path} is neither a file nor a block device`);
    }
  });
}

/** Drives may have been renamed, so the usual place of an id may hold another drive. */
function freePath(directory: string, named: string[], id: number): string {
  const isFree = (path: string): boolean => ['absent', 'blank'].includes(classifyDriveFile(path));
  const given = [...named.slice(id), ...named.slice(0, id)].find(isFree);
  if (given !== undefined) return given;
  for (let attempt = 0; ; attempt++) {
    const path = join(directory, attempt === 0 ? `drive-${id}.img` : `drive-${id}-${attempt}.img`);
    if (isFree(path)) return path;
  }
}

/** `directory` and `named` are absolute. */
export function survey(directory: string, named: string[]): Survey {
  requireUsable(named);
  const names = list(directory);
  const namedIdentities = new Set(named.map(identityOf));
  const inside: string[] = [];
  const others: string[] = [];
  let drivesInside = false;
  for (const name of names.filter((entry) => !OWN_FILE.test(entry))) {
    const path = join(directory, name);
    const stats = statOf(path);
    if (stats?.isSocket() || namedIdentities.has(identityOf(path))) continue;
    const kind = mayBeDrive(stats) ? classifyEntry(path) : undefined;
    drivesInside ||= kind === 'drive';
    if (kind === 'drive' || (kind !== undefined && DRIVE_NAME.test(name))) inside.push(path);
    if (kind !== 'drive' && !(kind === 'blank' && DRIVE_NAME.test(name))) others.push(path);
  }
  const drivesNamed = named.some((path) => classifyDriveFile(path) === 'drive');
  if (drivesInside && named.length > 0 && !drivesNamed) {
    throw new UsageError(
      `${directory} holds an array, but no --drive is a drive of it; ` +
        'leave --drive out to open it, or name another directory for a new array',
    );
  }
  const holdsArray = drivesInside || drivesNamed;
  const pathFor = (id: number): string =>
    holdsArray || named.length === 0 ? freePath(directory, named, id) : named[id];
  const files = { candidates: [...named, ...inside], pathFor };
  return { directory, files, named, holdsArray, holdsStore: names.includes(STORE_FILE), others };
}

/** A file that we may not read is no obstacle to the array beside it, unless it is named like a drive. */
function classifyEntry(path: string): ReturnType<typeof classifyDriveFile> {
  try {
    return classifyDriveFile(path);
  } catch (error) {
    if (!DRIVE_NAME.test(basename(path))) return 'foreign';
    throw new Failure(`cannot read the drive ${path}: ${messageOf(error)}`);
  }
}

/** As with `afad serve . > log`. */
function isOurOutput(path: string): boolean {
  const stats = statOf(path);
  return [fstatSync(1), fstatSync(2)].some(({ dev, ino }) => dev === stats?.dev && ino === stats.ino);
}

/** `inputs` are the files that the configuration came from or names: they may lie in the directory. */
export function requireRoomForNewArray(found: Survey, driveCount: number, inputs: string[]): void {
  const { directory, named } = found;
  if (found.holdsStore) {
    throw new Failure(
      `${directory} belonged to an array, but none of its drives is ${named.length > 0 ? 'there or among those named' : 'there'}. ` +
        `Put them back or name them with --drive; to begin a new, empty array, remove ${join(directory, STORE_FILE)}`,
    );
  }
  const tolerated = new Set(inputs.map(identityOf));
  const others = found.others.filter((path) => !tolerated.has(identityOf(path)) && !isOurOutput(path));
  if (others.length > 0) {
    const shown = others.slice(0, 3).map((path) => basename(path));
    const rest = others.length > shown.length ? ` and ${others.length - shown.length} more` : '';
    throw new Failure(
      `${directory} holds something other than an array (${shown.join(', ')}${rest}); name an empty or new directory`,
    );
  }
  if (named.length > 0 && named.length !== driveCount) {
    throw new UsageError(`this array needs ${driveCount} drives, but --drive names ${named.length}`);
  }
  const homeless = named.find((path) => dirname(path) !== directory && !statOf(dirname(path))?.isDirectory());
  if (homeless !== undefined) {
    throw new UsageError(`--drive ${homeless} cannot be created: there is no directory ${dirname(homeless)}`);
  }
}
