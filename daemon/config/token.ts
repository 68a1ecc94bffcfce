import { UsageError } from '../errors.js';
import { readTextFile } from './text-file.js';

function checked(text: string, source: string): string {
  const token = text.trim();
  if (/^[\x21-\x7e]{1,1024}$/.test(token)) return token;
  throw new UsageError(
    `${source} must hold one token of 1 to 1,024 printable ASCII characters without spaces; ` +
      'make one with: openssl rand -hex 32',
  );
}

/** The bearer token of the HTTP API. It is never an argument, which every user could read in `ps`. */
export function readToken(file: string | undefined, environment: NodeJS.ProcessEnv): string | undefined {
  if (file === undefined && environment.AFAD_TOKEN) return checked(environment.AFAD_TOKEN, '$AFAD_TOKEN');
  const path = file ?? environment.AFAD_TOKEN_FILE;
  return path ? checked(readTextFile(path, 'the token file'), `the token file ${path}`) : undefined;
}
