import { Codec } from "../record/codec.ts";
import { Drafter } from "../record/draft.ts";
import { type JobPort, jobPort } from "../store/job-port.ts";
import type { QueueSettings } from "../store/queue-options.ts";
import { Store, type StoreHooks } from "../store/store.ts";

/** What the jobs of one Queue or Worker share. */
export interface Context {
  queueName: string;
  codec: Codec;
  drafter: Drafter;
  port: JobPort;
}

export function openContext(
  name: string,
  settings: QueueSettings,
  hooks: StoreHooks,
): Context & { store: Store } {
  const store = new Store(name, settings, hooks);
  const codec = new Codec(settings.maxPayloadSize ?? 16 * 1024 * 1024, settings.serializer);
  const drafter = new Drafter(codec, settings.defaultJobOptions);
  return { queueName: name, codec, drafter, store, port: jobPort(store) };
}

export type StoreContext = ReturnType<typeof openContext>;
