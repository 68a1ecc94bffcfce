/** Turns a TOML file, `--set` and flags into one list of assignments, in which later ones win. */
import { dirname, resolve } from 'node:path';
import { parse, TomlError } from 'smol-toml';
import { UsageError } from '../errors.js';
import { readTextFile } from './text-file.js';

export interface Assignment {
  /** The parts of the dotted key, as they were spelled. */
  key: string[];
  value: unknown;
  /** How a message points at it, such as `--size` or `size in afad.toml`. */
  source: string;
  /** What a relative path in the value starts from. */
  directory: string;
}

function isTable(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);
}

function flatten(value: unknown, key: string[] = []): Pick<Assignment, 'key' | 'value'>[] {
  if (!isTable(value)) return [{ key, value }];
  return Object.entries(value).flatMap(([part, inner]) => flatten(inner, [...key, part]));
}

export function fromFile(path: string): Assignment[] {
  const text = readTextFile(path, 'the config file');
  const directory = dirname(resolve(path));
  try {
    return flatten(parse(text)).map((leaf) => ({
      ...leaf,
      source: `${leaf.key.join('.')} in ${path}`,
      directory,
    }));
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const reason = error.message.split('\n')[0].replace('Invalid TOML document: ', '');
    throw new UsageError(
      `${path}, line ${error.line}, is not TOML: ${reason}. ` +
        'Lines read like size = "1GiB", with text in straight quotes',
    );
  }
}

export function fromOption(key: string[], value: unknown, source: string): Assignment {
  return { key, value, source, directory: process.cwd() };
}

/** `volumes.a.b` is the volume `a.b`: only there may a part hold a dot. */
export function splitKey(key: string): string[] {
  const volume = /^volumes\.(.+)$/i.exec(key)?.[1];
  return volume === undefined ? key.split('.') : ['volumes', volume];
}

export function fromSet(text: string): Assignment {
  const match = /^([^=]+)=(.*)$/s.exec(text);
  if (match === null) {
    throw new UsageError(`--set takes KEY=VALUE, such as scalaafa.conversion=host, not "${text}"`);
  }
  const key = match[1].trim();
  // A value copied from a config file comes with its quotes.
  return fromOption(splitKey(key), match[2].replace(/^"(.*)"$/s, '$1'), `--set ${key}`);
}
