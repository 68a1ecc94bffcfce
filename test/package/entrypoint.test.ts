import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { ROOT, temporaryDirectory } from '../support/daemon.js';
import { run } from '../support/processes.js';

/** What the entry point would run. The real afad would listen beyond loopback. */
async function commandFor(args: string[], env: NodeJS.ProcessEnv = {}): Promise<string[]> {
  const PATH = temporaryDirectory();
  writeFileSync(join(PATH, 'afad'), `#!/bin/sh\nprintf '%s\\n' "$@"`, { mode: 0o755 });
  const { stdout } = await run('/bin/sh', [join(ROOT, 'docker/entrypoint.sh'), ...args], {
    env: { PATH, ...env },
  });
  return stdout.trimEnd().split('\n');
}

const serve = (host: string) => ['serve', '.', '--nbd', '0.0.0.0:10809', '--http', `${host}:10880`];

describe("the container's entry point", () => {
  it('keeps the API on loopback without a token, and passes options on whole', async () => {
    expect(await commandFor([])).toEqual(serve('127.0.0.1'));
    const options = ['--volume', 'my logs=1G'];
    expect(await commandFor(options, { AFAD_TOKEN: '' })).toEqual([...serve('127.0.0.1'), ...options]);
  });

  it.each([
    [[], { AFAD_TOKEN: 'sesame' }],
    [[], { AFAD_TOKEN_FILE: '/run/secrets/token' }],
    [['--token-file', '/run/secrets/token'], {}],
  ])('publishes it with a token: %j %j', async (args, env) => {
    expect(await commandFor(args, env)).toEqual([...serve('0.0.0.0'), ...args]);
  });

  it('leaves a command as it is', async () => {
    expect(await commandFor(['check', '.'])).toEqual(['check', '.']);
  });
});
