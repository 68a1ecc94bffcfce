import { type Config, loadConfig } from '../config/load.js';
import { type Assignment, fromFile, fromOption, fromSet } from '../config/sources.js';
import { UsageError } from '../errors.js';
import type { ConfigOptions } from './options.js';

/** Every other flag sets the key of its own name. */
const KEY_OF_FLAG = new Map([
  ['drive', 'drives'],
  ['tls', 'tls.mode'],
  ['tlsCert', 'tls.cert'],
  ['tlsKey', 'tls.key'],
  ['tlsClientCa', 'tls.clientCa'],
]);

function fromVolumeFlag(text: string): Assignment {
  const match = /^(.+)=([^=]*)$/s.exec(text);
  if (match === null) throw new UsageError(`--volume takes NAME=SIZE, such as logs=256MiB, not "${text}"`);
  return fromOption(['volumes', match[1]], match[2], `--volume ${match[1]}`);
}

function fromFlag([name, value]: [string, unknown]): Assignment {
  const flag = `--${name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)}`;
  return fromOption((KEY_OF_FLAG.get(name) ?? name).split('.'), value, flag);
}

/** Flags beat `--set`, which beats what the command `imposes`, which beats the file. `changes` beat all. */
export function configure(
  options: ConfigOptions,
  imposes: Assignment[] = [],
  changes: Assignment[] = [],
): Config {
  const { config, set = [], volume = [], ...flags } = options;
  return loadConfig([
    config === undefined ? [] : fromFile(config),
    imposes,
    ...set.map((text) => [fromSet(text)]),
    [...Object.entries(flags).map(fromFlag), ...volume.map(fromVolumeFlag)],
    changes,
  ]);
}
