// Sends a request, and turns a refusal into an error that a person can read.

/** @param {Request} request */
export async function send(request) {
  const response = await fetch(request);
  if (response.ok) return response;
  // The guard and the node refuse with problem documents, and the service in plain text.
  const isProblem = response.headers.get('content-type')?.startsWith('application/problem+json');
  const { code, detail } = isProblem ? await response.json() : { code: '', detail: await response.text() };
  throw new Error(`${response.status} ${code || response.statusText}: ${detail}`);
}
