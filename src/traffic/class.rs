//! The order in which requests are shed.

/// A request's DRMP priority (RFC 7944 §9.1). Within one priority, heavy senders are shed first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Class(u8);

/// A figure for each class, the most important first.
pub type ByClass = [f32; Class::COUNT];

impl Class {
    pub const COUNT: usize = 32;
    pub const LOWEST_PRIORITY: u8 = 15;

    #[inline]
    pub fn new(priority: u8, heavy_sender: bool) -> Class {
        Class(priority.min(Self::LOWEST_PRIORITY) * 2 + u8::from(heavy_sender))
    }

    /// Whether its priority is the higher, whoever the senders are.
    pub fn outranks(self, other: Class) -> bool {
        self.0 / 2 < other.0 / 2
    }

    pub(super) fn index(self) -> usize {
        self.0.into()
    }

    /// How much of a queue or table this class may fill: all of it for the first, three quarters for the last.
    #[inline]
    pub fn part_of(self, limit: usize) -> usize {
        limit - limit * self.index() / (4 * Self::COUNT)
    }
}

/// How recent requests divide among the classes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Mix(ByClass);

impl Mix {
    /// About this many requests are remembered.
    const WINDOW: f32 = 2000.0;
    /// Fewer requests than this do not show which are the least important.
    const LEAST_SAMPLE: f32 = 20.0;

    pub fn is_known(&self) -> bool {
        self.0.iter().sum::<f32>() >= Self::LEAST_SAMPLE
    }

    pub fn add(&mut self, counts: &ByClass) {
        for (recent, count) in self.0.iter_mut().zip(counts) {
            *recent += count;
        }
        self.decay();
    }

    /// Counts a request, and gives the chance with which to shed it so that
    /// `fraction` of all requests are shed, the least important first.
    pub fn chance_to_shed(&mut self, class: Class, fraction: f32) -> f32 {
        self.0[class.index()] += 1.0;
        let total = self.decay();
        let lesser: f32 = self.0[class.index() + 1..].iter().sum();
        if fraction >= 1.0 { 1.0 } else { ((fraction * total - lesser) / self.0[class.index()]).clamp(0.0, 1.0) }
    }

    /// Returns the total that is left.
    fn decay(&mut self) -> f32 {
        let total: f32 = self.0.iter().sum();
        if total <= Self::WINDOW {
            return total;
        }
        for recent in &mut self.0 {
            *recent *= Self::WINDOW / 2.0 / total;
        }
        Self::WINDOW / 2.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_asked_fraction_is_taken_from_the_least_important() {
        let classes = [Class::new(0, false), Class::new(10, false), Class::new(10, true), Class::new(15, false)];
        let mut mix = Mix::default();
        let mut chances = [0.0; 4];
        for _ in 0..5000 {
            chances = classes.map(|class| mix.chance_to_shed(class, 0.625));
        }
        assert_eq!(chances.map(|chance| (chance * 10.0).round()), [0.0, 5.0, 10.0, 10.0]);
    }
}
