// OTLP's binary encoding. The numbers are those of the fields in opentelemetry-proto's trace.proto and common.proto.
import Pbf from "pbf";
import type { AnyValue, KeyValue, OtlpRequest, OtlpSpan, ResourceSpans } from "./otlp-payload.js";

/** An ExportTraceServiceRequest. */
export function encodeRequest({ resourceSpans }: OtlpRequest): Buffer {
  const pbf = new Pbf();
  for (const each of resourceSpans) {
    pbf.writeMessage(1, writeResourceSpans, each);
  }
  return Buffer.from(pbf.finish());
}

/** `partial_success.rejected_spans` of an ExportTraceServiceResponse. One that cannot be read rejects nothing. */
export function decodeRejected(response: Buffer): number {
  const counts = { rejected: 0 };
  const readPartialSuccess = (field: number, _: unknown, pbf: Pbf): void => {
    if (field === 1) {
      counts.rejected = pbf.readVarint();
    }
  };
  try {
    new Pbf(response).readFields((field, _, pbf) => {
      if (field === 1) {
        pbf.readMessage(readPartialSuccess, counts);
      }
    }, counts);
  } catch {
    return 0;
  }
  return counts.rejected;
}

function writeResourceSpans({ resource, scopeSpans }: ResourceSpans, pbf: Pbf): void {
  pbf.writeMessage(1, (attributes) => writeAttributes(1, attributes, pbf), resource.attributes);
  for (const each of scopeSpans) {
    pbf.writeMessage(2, writeScopeSpans, each);
  }
}

function writeScopeSpans({ scope, spans }: ResourceSpans["scopeSpans"][number], pbf: Pbf): void {
  pbf.writeMessage(1, writeScope, scope);
  for (const span of spans) {
    pbf.writeMessage(2, writeSpan, span);
  }
}

function writeScope({ name, version }: { name: string; version: string }, pbf: Pbf): void {
  pbf.writeStringField(1, name);
  pbf.writeStringField(2, version);
}

function writeSpan(span: OtlpSpan, pbf: Pbf): void {
  pbf.writeBytesField(1, Buffer.from(span.traceId, "hex"));
  pbf.writeBytesField(2, Buffer.from(span.spanId, "hex"));
  if (span.parentSpanId) {
    pbf.writeBytesField(4, Buffer.from(span.parentSpanId, "hex"));
  }
  pbf.writeStringField(5, span.name);
  pbf.writeVarintField(6, span.kind);
  writeNanoseconds(7, span.startTimeUnixNano, pbf);
  writeNanoseconds(8, span.endTimeUnixNano, pbf);
  writeAttributes(9, span.attributes, pbf);
  pbf.writeMessage(15, writeStatus, span.status);
}

function writeStatus({ code, message }: OtlpSpan["status"], pbf: Pbf): void {
  if (code !== undefined) {
    pbf.writeStringField(2, message ?? "");
    pbf.writeVarintField(3, code);
  }
}

/** In two halves, because the library takes a number, which would round it. */
function writeNanoseconds(field: number, digits: string, pbf: Pbf): void {
  const FIXED_64 = 1;
  const value = BigInt(digits);
  pbf.writeTag(field, FIXED_64);
  pbf.writeFixed32(Number(BigInt.asUintN(32, value)));
  pbf.writeFixed32(Number(value >> 32n));
}

function writeAttributes(field: number, attributes: KeyValue[], pbf: Pbf): void {
  for (const attribute of attributes) {
    pbf.writeMessage(field, writeKeyValue, attribute);
  }
}

function writeKeyValue({ key, value }: KeyValue, pbf: Pbf): void {
  pbf.writeStringField(1, key);
  pbf.writeMessage(2, writeValue, value);
}

function writeValue(value: AnyValue, pbf: Pbf): void {
  if ("stringValue" in value) {
    pbf.writeStringField(1, value.stringValue);
  } else if ("boolValue" in value) {
    pbf.writeBooleanField(2, value.boolValue);
  } else if ("intValue" in value) {
    pbf.writeVarintField(3, Number(value.intValue));
  } else {
    pbf.writeDoubleField(4, value.doubleValue);
  }
}
