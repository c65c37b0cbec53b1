// The browser's wallet, through EIP-1193.

/** @typedef {{request(call: {method: string, params?: unknown[]}): Promise<any>}} Provider */
/** @typedef {{did: string, sign(text: string): Promise<string>}} Wallet */

/** @returns {Provider | undefined} */
export const findProvider = () => Reflect.get(window, 'ethereum');

/** @returns {Promise<Wallet>} */
export async function connectWallet() {
  const provider = findProvider();
  if (!provider) throw new Error('This browser has no wallet.');
  const [address] = await provider.request({ method: 'eth_requestAccounts' });
  const chainId = BigInt(await provider.request({ method: 'eth_chainId' }));
  return {
    // In lower case, so that an account has one folder however its wallet spells it.
    did: `did:pkh:eip155:${chainId}:${address.toLowerCase()}`,
    sign: (text) => provider.request({ method: 'personal_sign', params: [hex(text), address] }),
  };
}

/** @param {string} text */
const hex = (text) => `0x${Array.from(new TextEncoder().encode(text), (byte) => byte.toString(16).padStart(2, '0')).join('')}`;
