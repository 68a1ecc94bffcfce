#!/usr/bin/env node
// Every drive fsyncs at once, which takes more than libuv's four threads. The pool is sized at its
// first use, and loading an ES module is one: hence a CommonJS launcher.
process.env.UV_THREADPOOL_SIZE ??= '24';

import('../daemon/cli/main.js').then(async ({ main }) => {
  process.exitCode = await main(process.argv.slice(2));
});
