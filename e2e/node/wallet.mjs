// A wallet and issuer for tests. All its CBOR and COSE come from @owf/mdoc, so
// it shares no reading of the standards with the gate.
import { X509Certificate, createHash, createPrivateKey, generateKeyPairSync, randomBytes, sign } from 'node:crypto'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import {
  CoseKey, DeviceKey, DeviceNamespaces, DeviceRequest, DeviceSignedItems, DocRequest,
  Holder, Issuer, ItemsRequest, SessionTranscript, SignatureAlgorithm,
} from '@owf/mdoc'

const modes = ['good', 'false', 'self-asserted', 'wrong-namespace', 'wrong-doctype', 'untrusted']
const usage = `usage: node wallet.mjs issuer <folder>
         Makes an issuer, and prints the path of the PEM file to trust.
       node wallet.mjs answer <folder> <av:// link> [--mode <mode>] [--print]
         Posts a proof and prints the reply's status and body. With --print it posts
         nothing, and prints the address and the form on a line each.
         Modes: ${modes.join(', ')}.`

const day = 24 * 60 * 60 * 1000
const newKey = () => generateKeyPairSync('ec', { namedCurve: 'P-256' })
const coseKey = (key) => CoseKey.fromJwk({ ...key.export({ format: 'jwk' }), alg: 'ES256' })

const context = {
  crypto: {
    random: (length) => new Uint8Array(randomBytes(length)),
    digest: ({ digestAlgorithm, bytes }) => new Uint8Array(createHash(digestAlgorithm.replace('-', '')).update(bytes).digest()),
  },
  cose: {
    sign1: {
      sign: ({ toBeSigned, key }) =>
        new Uint8Array(sign('sha256', toBeSigned, { key: createPrivateKey({ key: key.jwk, format: 'jwk' }), dsaEncoding: 'ieee-p1363' })),
    },
  },
}

// Node reads certificates but cannot make them, so here is just enough DER.
function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)))
  const n = body.length
  return Buffer.concat([Buffer.from([tag, ...(n < 128 ? [n] : n < 256 ? [0x81, n] : [0x82, n >> 8, n & 255])]), body])
}

function certificate(subject, publicKey, issuer, issuerKey) {
  const sequence = (...parts) => der(0x30, ...parts)
  const oid = (hex) => der(0x06, Buffer.from(hex, 'hex'))
  const name = (commonName) => sequence(der(0x31, sequence(oid('550403'), der(0x0c, commonName))))
  const time = (days) => der(0x18, new Date(Date.now() + days * day).toISOString().replace(/[-:T]|\.\d+/g, ''))
  const yes = der(0x01, [0xff])
  const keyUsage = (...bits) => sequence(oid('551d0f'), yes, der(0x04, der(0x03, bits)))
  const ecdsaWithSHA256 = sequence(oid('2a8648ce3d040302'))
  const extensions = subject === issuer
    ? [keyUsage(2, 0x04), sequence(oid('551d13'), yes, der(0x04, sequence(yes)))] // signs certificates; is a CA
    : [keyUsage(7, 0x80)] // signs data
  const body = sequence(
    der(0xa0, der(0x02, [2])), der(0x02, [1], randomBytes(8)), ecdsaWithSHA256,
    name(issuer), sequence(time(-2), time(365)), name(subject),
    publicKey.export({ type: 'spki', format: 'der' }), der(0xa3, sequence(...extensions)),
  )
  return new X509Certificate(sequence(body, ecdsaWithSHA256, der(0x03, [0], sign('sha256', body, issuerKey)))).toString()
}

// Every issuer has the same names, so that only keys tell them apart.
function newIssuer() {
  const [ca, signer] = [newKey(), newKey()]
  return {
    ca: certificate('Test authority', ca.publicKey, 'Test authority', ca.privateKey),
    signer: certificate('Test signer', signer.publicKey, 'Test authority', ca.privateKey),
    key: signer.privateKey.export({ type: 'pkcs8', format: 'pem' }),
  }
}

function readRequest(link) {
  const url = new URL(link)
  const request = Object.fromEntries(url.searchParams)
  if (url.protocol !== 'av:' || request.response_type !== 'vp_token' || request.response_mode !== 'direct_post' ||
    request.client_id !== `redirect_uri:${request.response_uri}` || !/^[\w.~-]{22,}$/.test(request.nonce ?? '')) {
    throw new Error('the link does not follow the EU age verification profile')
  }
  return request
}

async function present(request, issuer, mode) {
  const [query] = JSON.parse(request.dcql_query).credentials
  const [asked, element] = query.claims[0].path
  const docType = mode === 'wrong-doctype' ? 'org.iso.18013.5.1.mDL' : query.meta.doctype_value
  const namespace = mode === 'wrong-namespace' ? 'org.iso.18013.5.1' : asked
  const [name, value] = mode === 'self-asserted' ? ['issuing_country', 'EU'] : [element, mode !== 'false']
  const asserted = new Map()
  if (mode === 'self-asserted') {
    asserted.set(asked, DeviceSignedItems.create({ deviceSignedItems: new Map([[element, true]]) }))
  }

  const device = newKey()
  const now = new Date()
  const issuerSigned = await new Issuer(docType, context).addIssuerNamespace(namespace, { [name]: value }).sign({
    signingKey: coseKey(createPrivateKey(issuer.key)),
    certificates: [new Uint8Array(new X509Certificate(issuer.signer).raw)],
    algorithm: SignatureAlgorithm.ES256,
    digestAlgorithm: 'SHA-256',
    deviceKeyInfo: { deviceKey: DeviceKey.fromJwk(device.publicKey.export({ format: 'jwk' })) },
    validityInfo: { signed: now, validFrom: now, validUntil: new Date(+now + 90 * day) },
  })
  const itemsRequest = ItemsRequest.create({ docType, namespaces: { [namespace]: { [name]: false } } })
  const response = await Holder.createDeviceResponseForDeviceRequest({
    deviceRequest: DeviceRequest.create({ docRequests: [DocRequest.create({ itemsRequest })] }),
    sessionTranscript: await SessionTranscript.forOid4Vp(
      { clientId: request.client_id, nonce: request.nonce, responseUri: request.response_uri }, context),
    issuerSigned: [issuerSigned],
    deviceNamespaces: DeviceNamespaces.create({ deviceNamespaces: asserted }),
    signature: { signingKey: coseKey(device.privateKey) },
  }, context)
  const token = { [query.id]: [Buffer.from(response.encode()).toString('base64url')] }
  return new URLSearchParams({ vp_token: JSON.stringify(token), state: request.state })
}

const { values: { mode, print }, positionals: [command, folder, link] } = parseArgs({
  allowPositionals: true,
  options: { mode: { type: 'string', default: 'good' }, print: { type: 'boolean' } },
})

if (command === 'issuer' && folder) {
  const issuer = newIssuer()
  mkdirSync(folder, { recursive: true })
  writeFileSync(join(folder, 'issuer.json'), JSON.stringify(issuer), { mode: 0o600 })
  writeFileSync(join(folder, 'issuer.pem'), issuer.ca)
  console.log(join(folder, 'issuer.pem'))
} else if (command === 'answer' && link && modes.includes(mode)) {
  const request = readRequest(link)
  const issuer = mode === 'untrusted' ? newIssuer() : JSON.parse(readFileSync(join(folder, 'issuer.json'), 'utf8'))
  const form = await present(request, issuer, mode)
  if (print) {
    console.log(`${request.response_uri}\n${form}`)
  } else {
    const reply = await fetch(request.response_uri, { method: 'POST', body: form, redirect: 'manual', signal: AbortSignal.timeout(30_000) })
    console.log(reply.status, (await reply.text()).trim())
  }
} else {
  console.error(usage)
  process.exitCode = 2
}
