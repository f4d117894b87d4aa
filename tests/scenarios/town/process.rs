//! Running the `obol` binary in the town's folder.

use std::fs::File;
use std::process::{Child, Command, Stdio};

use serde_json::Value;

use super::{Town, eventually};

/// A finished command.
pub struct Run {
    pub command: String,
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

/// A running command, which is killed when this is dropped.
pub struct Process(Child);

impl Town {
    /// `obol` with these arguments, split at spaces, and that person's wallet.
    pub fn command(&self, wallet: &str, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_obol"));
        command.args(arguments.split_whitespace()).current_dir(self.path("")).stdin(Stdio::null());
        command.env("OBOL_WALLET", self.path(&format!("{wallet}.wallet"))).env_remove("OBOL_LOG");
        let machine = Some(self.path(&format!("{wallet}.machine"))).filter(|file| file.exists());
        command
            .env("OBOL_TEST_MACHINE", machine.unwrap_or_default())
            .env_remove("OBOL_ADMIN_POLICY");
        command
    }

    pub fn run(&self, arguments: &str) -> Run {
        self.run_as("nobody", arguments)
    }

    pub fn run_as(&self, wallet: &str, arguments: &str) -> Run {
        Run::of(&mut self.command(wallet, arguments))
    }

    /// Starts a command whose output goes to `<name>.log`.
    pub fn spawn(&self, name: &str, wallet: &str, arguments: &str) -> Process {
        let log = File::create(self.path(&format!("{name}.log"))).unwrap();
        Process(
            self.command(wallet, arguments)
                .stdout(log.try_clone().unwrap())
                .stderr(log)
                .spawn()
                .unwrap(),
        )
    }
}

impl Run {
    /// It blocks, so a test whose own tasks must answer the command needs a multi-thread runtime.
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr).into();
        Self {
            command: format!("{:?}", command.get_args()),
            code: output.status.code(),
            stdout: output.stdout,
            stderr,
        }
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        self.exits(0, "")
    }

    /// Requires this exit code, and that stderr holds this text.
    #[track_caller]
    pub fn exits(self, code: i32, message: &str) -> Self {
        let Self { command, stderr, .. } = &self;
        assert_eq!(self.code, Some(code), "{command}: {stderr}");
        assert!(stderr.contains(message), "{command}: no {message:?} in: {stderr}");
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout).unwrap()
    }
}

impl Process {
    pub fn is_running(&mut self) -> bool {
        self.0.try_wait().unwrap().is_none()
    }

    /// Sends a signal, such as `INT`.
    #[cfg(unix)]
    pub fn signal(&self, name: &str) {
        Run::of(Command::new("sh").args(["-c", &format!("kill -{name} {}", self.0.id())])).ok();
    }

    /// Waits for it to end, and returns its exit code.
    pub async fn wait(mut self) -> Option<i32> {
        eventually("the process ends", async || !self.is_running()).await;
        self.0.wait().unwrap().code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}
