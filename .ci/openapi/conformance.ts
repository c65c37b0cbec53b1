// Types vanish at run time, so this holds each real answer to the description that they were made from.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { Ajv2020 } from 'ajv/dist/2020.js';
import type { Middleware } from 'openapi-fetch';

const description = JSON.parse(readFileSync('../../node/api/openapi.json', 'utf8'));
const ajv = new Ajv2020({ strict: false, validateFormats: false });
const transportHeaders = ['connection', 'content-encoding', 'content-length', 'content-type', 'date', 'keep-alive', 'transfer-encoding', 'vary'];

function resolve(part: any): any {
  return part.$ref ? part.$ref.split('/').slice(1).reduce((within: any, key: string) => within[key], description) : part;
}

/** The operations that no answer has come from yet. */
export const uncalled = new Set<string>(Object.values<any>(description.paths).flatMap((path) => Object.values<any>(path).map((o) => o.operationId)));

export const conformance: Middleware = {
  async onResponse({ request, response, schemaPath }) {
    const operation = description.paths[schemaPath][request.method.toLowerCase()];
    uncalled.delete(operation.operationId);
    const where = `the ${response.status} of ${request.method} ${schemaPath}`;
    const described = resolve(operation.responses[response.status] ?? operation.responses.default);

    const headers = new Map(Object.entries(described.headers).map(([name, header]) => [name.toLowerCase(), resolve(header)]));
    const undescribed = [...response.headers.keys()].filter((name) => !headers.has(name) && !transportHeaders.includes(name));
    assert.deepEqual(undescribed, [], `${where} has headers that are not described: ${undescribed}`);
    for (const [name, header] of headers) assert(!header.required || response.headers.has(name), `${where} lacks ${name}`);
    if (!described.content) return;

    const mediaType = response.headers.get('Content-Type')?.split(';')[0] ?? '';
    const content = described.content[mediaType] ?? described.content['*/*'];
    assert(content, `${where} is ${mediaType}, which is not described`);
    if (!mediaType.endsWith('json')) return;
    const text = await response.clone().text();
    const validate = ajv.compile({ ...content.schema, components: description.components });
    for (const value of mediaType === 'application/x-ndjson' ? text.trim().split('\n') : [text]) {
      assert(validate(JSON.parse(value)), `${where}: ${ajv.errorsText(validate.errors)}`);
    }
  },
};
