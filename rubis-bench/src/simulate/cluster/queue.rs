//! A processor, a disk or a database: some cores that take work in the order it arrives.
//!
//! No list of waiting work is needed. Work is never interrupted or overtaken, so its end is known
//! when it arrives: it starts as soon as any core has finished what came before. This holds as long
//! as work is added in order of time, which the event loop sees to. Times are in nanoseconds.

pub(crate) struct Queue {
    /// When each core will have finished all that it has been given. There is at least one.
    free_at: Vec<u64>,
    /// All the work that was ever added.
    work_added: u64,
    /// How much of it was done when the utilisation was last measured.
    work_done_before: u64,
    /// How much of it was for requests that are measured.
    measured_work: u64,
    /// How long a piece of work takes, as a multiple of its cost. It is above 1 for a fraction of
    /// a core.
    slowness: f64,
}

impl Queue {
    pub(crate) fn new(cores: u32) -> Self {
        Self {
            free_at: vec![0; cores.max(1) as usize],
            work_added: 0,
            work_done_before: 0,
            measured_work: 0,
            slowness: 1.0,
        }
    }

    /// A queue that gets the time of so many `cores`, which need not be a whole number.
    pub(crate) fn with_allowance(cores: f64) -> Self {
        let whole_cores = cores.ceil();
        Self {
            slowness: whole_cores / cores,
            ..Self::new(whole_cores as u32)
        }
    }

    /// The time that it needs for the measured requests, if all its cores are busy throughout.
    pub(crate) fn time_for_measured_work(&self) -> u64 {
        self.measured_work.div_ceil(self.free_at.len() as u64)
    }

    /// Gives work of this `cost` to the core that is free first, and returns when it will be done.
    pub(crate) fn add(&mut self, now: u64, cost: u64, is_measured: bool) -> u64 {
        let mut work = cost;
        // As in a live comparison, an allowance holds only once the warm-up is over.
        if is_measured {
            work = (cost as f64 * self.slowness) as u64;
            self.measured_work = self.measured_work.saturating_add(work);
        }
        self.work_added = self.work_added.saturating_add(work);
        let free_at = self.free_at.iter_mut().min().expect("a queue has a core");
        let start = now.max(*free_at);
        *free_at = start.saturating_add(work);
        *free_at
    }

    /// The share of its time, from 0 to 1, that it has been busy since the last call, which was
    /// `elapsed` ago.
    pub(crate) fn measure_utilisation(&mut self, now: u64, elapsed: u64) -> f32 {
        let work_left = self
            .free_at
            .iter()
            .map(|free_at| free_at.saturating_sub(now))
            .fold(0, u64::saturating_add);
        let work_done = self.work_added.saturating_sub(work_left);
        let done_lately = work_done.saturating_sub(self.work_done_before);
        self.work_done_before = work_done;

        let cores = self.free_at.len() as f32;
        (done_lately as f32 / elapsed as f32 / cores).min(1.0)
    }
}
