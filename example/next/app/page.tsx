import { welcome } from "../lib/tasks.ts";

async function signUp(form: FormData): Promise<void> {
  "use server";
  await welcome.enqueue({ email: String(form.get("email")) });
}

export default function Page() {
  return (
    <form action={signUp}>
      <input name="email" type="email" aria-label="Email" required />
      <button type="submit">Sign up</button>
    </form>
  );
}
