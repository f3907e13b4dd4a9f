import * as Pipeable from "effect/Pipeable"
import * as Result from "effect/Result"
import { InvalidContentLength } from "../../Errors.ts"
import type { Head } from "../../Head.ts"
import type { Event, ParseError } from "../../Parser.ts"
import type { Policy } from "../../Policy.ts"
import { DataEvent } from "../tuning/records.ts"
import type { Decoder } from "./decoder.ts"
import { decoderFor } from "./decoders.ts"
import { DetachedBuffer, endByDetaching, mayHaveLostPiece, onlyDetached } from "./detached.ts"
import { HeadReader, type RequestMethod } from "./headReader.ts"
import { endsConnection } from "./repairs.ts"
import { Segments } from "./segments.ts"

type Next<H extends Head, S> = Result.Result<Event<H>, S | ParseError>

const NEED_MORE = /* @__PURE__ */ Result.succeed(/* @__PURE__ */ Object.freeze({ _tag: "NeedMore" } as const))

/** The machine behind `Parser`. */
export class EventParser<H extends Head, S> extends Pipeable.Class {
  /** That of the open body. */
  private decoder: Decoder | undefined = undefined
  /** Whether a head may come next, after the open body if there is one. */
  private reusable = true
  private failure: Next<H, S> | undefined = undefined
  /** The pieces of the latest event, if it had several. */
  private given: Array<Uint8Array> | undefined = undefined
  /** A body has used up the buffer. Every read ends so, and the answer is then known without a step. */
  private isStarved = false
  private readonly buffer = new Segments()
  private readonly heads: HeadReader<H, S>
  private readonly policy: Policy<S>
  private readonly requestMethod: RequestMethod

  constructor(policy: Policy<S>, isRequest: boolean, requestMethod: RequestMethod) {
    super()
    this.heads = new HeadReader(policy, isRequest)
    this.policy = policy
    this.requestMethod = requestMethod
  }

  fill(bytes: Uint8Array): void {
    this.isStarved = false
    if (this.failure === undefined) this.buffer.fill(bytes)
  }

  end(): void {
    this.isStarved = false
    this.buffer.ended = true
  }

  stop(): void {
    this.reusable = false
  }

  next(): Next<H, S> {
    return this.isStarved ? NEED_MORE : this.advance()
  }

  private advance(): Next<H, S> {
    try {
      if (this.given !== undefined) this.checkGiven(this.given)
      return this.decoder === undefined ? this.betweenBodies() : this.body(this.decoder)
    } catch (thrown) {
      const part = this.decoder !== undefined ? "body" : this.reusable ? "head" : "read"
      return this.fail(endByDetaching(part, this.buffer.offset, onlyDetached(thrown)))
    }
  }

  private checkGiven(pieces: Array<Uint8Array>): void {
    this.given = undefined
    if (mayHaveLostPiece(pieces)) throw new DetachedBuffer()
  }

  private betweenBodies(): Next<H, S> {
    if (this.failure !== undefined) return this.failure
    return this.reusable ? this.head() : Result.succeed({ _tag: "Done", rest: this.buffer.take(Infinity) })
  }

  private head(): Next<H, S> {
    const { buffer, heads } = this
    const read = heads.read(buffer, this.requestMethod)
    if (read === undefined) {
      if (!buffer.ended) return NEED_MORE
      const error = heads.atEnd(buffer)
      if (error !== undefined) return this.fail(error)
      this.reusable = false
      return this.betweenBodies()
    }
    if (read._tag === "Refused") return this.fail(read.error)
    const decoder = decoderFor(read.framing, this.policy, read.head._tag === "Request")
    if (decoder instanceof InvalidContentLength) return this.fail(decoder)
    this.decoder = decoder
    this.reusable = heads.reusable
    return Result.succeed(read)
  }

  private body(decoder: Decoder): Next<H, S> {
    if (decoder.done) return this.endMessage(decoder)
    const { buffer } = this
    const pieces: Array<Uint8Array> = []
    let error = decoder.decode(buffer, pieces, false)
    if (pieces.length > 0) {
      if (error !== undefined) this.fail(error)
      else if (pieces.length > 1) this.given = pieces
      else this.isStarved = buffer.length === 0 && !buffer.ended && !decoder.done
      return Result.succeed(new DataEvent(pieces as [Uint8Array]))
    }
    if (error === undefined && !decoder.done) {
      if (!buffer.ended) return NEED_MORE
      error = decoder.finish(buffer)
    }
    return error === undefined ? this.endMessage(decoder) : this.fail(error)
  }

  private endMessage(decoder: Decoder): Next<H, S> {
    const { repairs, trailers } = decoder
    const reusable = (this.reusable &&= !endsConnection(repairs))
    this.decoder = undefined
    return Result.succeed({ _tag: "End", trailers, repairs, reusable })
  }

  private fail(error: S | ParseError): Next<H, S> {
    this.decoder = undefined
    this.buffer.clear()
    return (this.failure = Result.fail(error))
  }
}
