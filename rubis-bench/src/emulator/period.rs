//! One stretch of an emulator's work: how long it lasts, and how its requests are paced.

use std::fmt;
use std::time::Duration;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Length {
    /// So many requests, of which each user sends an even part if the site lets it.
    Requests(u64),
    Time(Duration),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Pace {
    /// A closed loop: each client waits for its page, and then thinks for this many times its think
    /// time. A slow site therefore gets fewer requests.
    Think(f64),
    /// A closed loop without think time, which is to show what the site does once its queues have
    /// filled.
    FlatOut,
    /// An open loop: so many requests are due each second, whatever the site does.
    Rate(u32),
}

impl Pace {
    pub(crate) const USUAL: Self = Self::Think(1.0);

    /// The open loop if there is a `rate`, and otherwise the closed one.
    pub(crate) fn at(rate: Option<u32>) -> Self {
        rate.map_or(Self::USUAL, Self::Rate)
    }

    pub(super) fn think_factor(self) -> f64 {
        match self {
            Self::Think(factor) => factor,
            Self::FlatOut | Self::Rate(_) => 0.0,
        }
    }

    /// The share of a period, at its start, in which the site's queues fill. If one request in ten
    /// waits for a slow database, that takes ten requests of each client.
    pub(super) fn settling_share(self) -> f64 {
        match self {
            Self::FlatOut => 0.2,
            Self::Think(_) | Self::Rate(_) => 0.0,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Period {
    pub(crate) length: Length,
    pub(crate) pace: Pace,
}

impl Period {
    /// How many requests it has. None if that depends on how quickly the site answers.
    pub(crate) fn requests(self) -> Option<u64> {
        match (self.length, self.pace) {
            (Length::Requests(requests), _) => Some(requests),
            (Length::Time(time), Pace::Rate(rate)) => {
                Some((time.as_secs_f64() * f64::from(rate)).ceil() as u64)
            }
            (Length::Time(_), Pace::Think(_) | Pace::FlatOut) => None,
        }
    }

    /// Its requests, if it is counted in those and sends them as fast as the site answers.
    pub(crate) fn flat_out_requests(self) -> Option<u64> {
        self.requests().filter(|_| self.pace == Pace::FlatOut)
    }

    /// The time that it takes even on a site that answers at once.
    pub(crate) fn least_time(self) -> Duration {
        match (self.length, self.pace) {
            (Length::Time(time), _) => time,
            (Length::Requests(requests), Pace::Rate(rate)) => due_after(requests, rate),
            (Length::Requests(_), Pace::Think(_) | Pace::FlatOut) => Duration::ZERO,
        }
    }
}

/// When the request with this `number` is due, counted from the first, whose number is 0.
pub(super) fn due_after(number: u64, rate: u32) -> Duration {
    Duration::from_secs(number) / rate
}

impl fmt::Display for Length {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Requests(requests) => write!(formatter, "{requests} requests"),
            Self::Time(time) => humantime::format_duration(*time).fmt(formatter),
        }
    }
}
