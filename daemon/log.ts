import { type Logger, pino } from 'pino';
import type { Config } from './config/load.js';

export type { Logger };

/** Logs to stderr: JSON lines, or readable ones on a terminal. */
export async function createLogger({ settings }: Config): Promise<Logger> {
  const options = { level: settings['log.level'], base: undefined, timestamp: pino.stdTimeFunctions.isoTime };
  const format = settings['log.format'];
  const onTerminal = process.stderr.isTTY === true;
  if (format === 'json' || (format === 'auto' && !onTerminal)) return pino(options, process.stderr);

  const { prettyFactory } = await import('pino-pretty');
  const prettify = prettyFactory({
    colorize: onTerminal && process.stderr.hasColors(),
    translateTime: 'SYS:HH:MM:ss',
    singleLine: true,
  });
  return pino(options, { write: (line) => void process.stderr.write(prettify(line)) });
}
