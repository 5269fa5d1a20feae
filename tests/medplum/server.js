// Medplum's FHIR router and validator on loopback. It prints its port, and ends when its input closes.
// Each base address /NAME/on or /NAME/off is a store of its own, with transactions on or off.
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import {
  getStatus,
  indexSearchParameterBundle,
  indexStructureDefinitionBundle,
  normalizeOperationOutcome,
  validateResource,
} from '@medplum/core';
import { readJson } from '@medplum/definitions';
import { FhirRouter, MemoryRepository } from '@medplum/fhir-router';

indexStructureDefinitionBundle(readJson('fhir/r4/profiles-types.json'));
indexStructureDefinitionBundle(readJson('fhir/r4/profiles-resources.json'));
indexSearchParameterBundle(readJson('fhir/r4/search-parameters.json'));
const profiles = readJson('fhir/r4/profiles-others.json').entry.map((entry) => entry.resource);
const heartRate = profiles.find((profile) => profile.id === 'heartrate');

const router = new FhirRouter();
const stores = new Map();

function validate(bundle) {
  for (const { resource } of bundle.entry) {
    const isHeartRate = resource.code?.coding.some((coding) => coding.code === '8867-4');
    validateResource(resource, { profile: isHeartRate ? heartRate : undefined });
  }
}

async function answer(request) {
  const [, name, transactions, url] = request.url.match(/^\/(\w+)\/(on|off)\/?(.*)$/);
  if (!stores.has(name)) stores.set(name, new MemoryRepository());
  const body = request.method === 'POST' ? await json(request) : undefined;
  if (body && !request.headers['x-skip-validation']) validate(body);
  const config = { transactions: transactions === 'on' };
  const { method, headers } = request;
  return router.handleRequest({ method, url, body, headers, config, params: {}, query: {} }, stores.get(name));
}

const server = createServer(async (request, response) => {
  const [outcome, resource] = await answer(request).catch((error) => [normalizeOperationOutcome(error)]);
  response.writeHead(getStatus(outcome), { 'Content-Type': 'application/fhir+json' });
  response.end(JSON.stringify(resource ?? outcome));
});
server.listen(0, '127.0.0.1', () => console.log(server.address().port));
process.stdin.on('end', () => process.exit()).resume();
