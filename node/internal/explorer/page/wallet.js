// The browser's wallet, through EIP-1193.

/** @typedef {{request(call: {method: string, params?: unknown[]}): Promise<unknown>}} Provider */

/** @returns {Provider | undefined} */
export const findProvider = () => Reflect.get(window, 'ethereum');

/**
 * @param {string} method
 * @param {unknown[]} [params]
 */
async function ask(method, params) {
  const provider = findProvider();
  if (!provider) throw new Error('this browser has no wallet');
  // A wallet may reject with a plain object.
  return provider.request({ method, params }).catch((/** @type {{message?: string} | undefined} */ error) => {
    throw new Error(`the wallet said: ${error?.message ?? 'no'}`);
  });
}

/** @param {string} text */
const hex = (text) => `0x${Array.from(new TextEncoder().encode(text), (byte) => byte.toString(16).padStart(2, '0')).join('')}`;

export async function connectWallet() {
  const [address] = /** @type {string[]} */ (await ask('eth_requestAccounts'));
  if (!address) throw new Error('the wallet gave no account');
  const chainId = BigInt(String(await ask('eth_chainId')));
  return {
    did: `did:pkh:eip155:${chainId}:${address}`,
    sign: async (/** @type {string} */ text) => String(await ask('personal_sign', [hex(text), address])),
  };
}
