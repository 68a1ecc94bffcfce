import { NbdListener, NbdSetupError } from '../nbd/index.js';
import { formatAddress, isLoopback, type TcpAddress } from './config/address.js';
import type { Config } from './config/load.js';
import { nbdLimitsOf, nbdTlsOf } from './config/nbd.js';
import { codeOf, Failure, messageOf, UsageError } from './errors.js';
import type { Access } from './http/guard.js';
import { HttpListener } from './http/listener.js';
import type { Logger } from './log.js';
import { checkNbdSettings, type NbdSettings } from './nbd-service.js';

const HTTP_REASONS: Record<string, string> = {
  EADDRINUSE: 'the address is in use',
  EADDRNOTAVAIL: 'this machine has no such address',
  EACCES: 'permission denied',
  ENOTFOUND: 'the host name is unknown',
};

export function nbdSettingsOf(config: Config, log: Logger): NbdSettings {
  const settings = { tls: nbdTlsOf(config), limits: nbdLimitsOf(config), log };
  try {
    if (settings.tls !== undefined) checkNbdSettings(settings);
  } catch (error) {
    throw error instanceof NbdSetupError ? new UsageError(error.message) : error;
  }
  return settings;
}

export function accessOf({ settings }: Config, token: string | undefined): Access {
  const { http, allowedHosts } = settings;
  if (http === 'off' || isLoopback(http.host)) return { token, allowedHosts };
  if (token === undefined) {
    throw new UsageError(
      `HTTP on ${formatAddress(http)} can be reached from other machines, so it needs a bearer token: ` +
        'set $AFAD_TOKEN or give --token-file',
    );
  }
  // We cannot know the names by which others reach us, and a foreign page cannot know the token.
  return { token, allowedHosts: allowedHosts.length > 0 ? allowedHosts : 'any' };
}

export async function bindHttp(address: TcpAddress): Promise<HttpListener> {
  try {
    return await HttpListener.bind(address);
  } catch (error) {
    const reason = HTTP_REASONS[codeOf(error)] ?? messageOf(error);
    throw new Failure(
      `cannot listen for HTTP on ${formatAddress(address)}: ${reason}; choose another with --http`,
    );
  }
}

export async function bindNbd({ settings }: Config, log: Logger): Promise<NbdListener> {
  try {
    return await NbdListener.bind(settings.nbd, log);
  } catch (error) {
    throw error instanceof NbdSetupError ? new Failure(`--nbd: ${error.message}`) : error;
  }
}

export function warnIfExposed(listener: NbdListener, { tls, log }: NbdSettings): void {
  if (listener.isLocal || tls?.clientCa !== undefined) return;
  const exposure = tls?.required
    ? 'asks for no client certificate'
    : 'accepts plain connections, without TLS';
  log.warn(
    {},
    `NBD on ${formatAddress(listener.address)} is not on loopback and ${exposure}: whoever reaches it can ` +
      'read and write every volume. See --tls-cert and --tls-client-ca',
  );
}
