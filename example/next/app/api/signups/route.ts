import { ValidationError } from "moonq/tasks";
import { welcome } from "../../../lib/tasks.ts";

export async function POST(request: Request): Promise<Response> {
  try {
    const job = await welcome.enqueue(await request.json().catch(() => undefined));
    return Response.json({ id: job.id }, { status: 202 });
  } catch (error) {
    if (error instanceof ValidationError) return Response.json({ issues: error.issues }, { status: 400 });
    throw error;
  }
}
