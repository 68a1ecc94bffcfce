import type { NbdLimits, NbdTls } from '../../nbd/index.js';
import { UsageError } from '../errors.js';
import type { Config } from './load.js';
import { readTextFile } from './text-file.js';

export function nbdLimitsOf({ settings }: Config): Partial<NbdLimits> {
  return {
    connections: settings['limits.connections'],
    handshakeMillis: settings['limits.handshakeMs'],
    optionBytes: settings['limits.optionBytes'],
    requestsInFlight: settings['limits.requestsInFlight'],
    bytesInFlight: settings['limits.bytesInFlight'],
    stallMillis: settings['limits.stallMs'],
  };
}

export function nbdTlsOf({ settings }: Config): NbdTls | undefined {
  const { 'tls.mode': mode, 'tls.cert': cert, 'tls.key': key, 'tls.clientCa': clientCa } = settings;
  if (mode === 'off' || (mode ?? cert ?? key ?? clientCa) === undefined) return undefined;
  if (cert === undefined || key === undefined) {
    throw new UsageError('TLS needs a certificate and its key: give --tls-cert and --tls-key');
  }
  if (mode === 'optional' && clientCa !== undefined) {
    throw new UsageError(
      'with optional TLS a client could skip its certificate; use --tls required with --tls-client-ca',
    );
  }
  return {
    cert: readTextFile(cert, 'the TLS certificate'),
    key: readTextFile(key, 'the TLS key'),
    clientCa: clientCa && readTextFile(clientCa, "the clients' certificate authority"),
    required: mode !== 'optional',
  };
}
