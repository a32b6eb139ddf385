//! The registered drivers, for work that begins with a key and must find its kind of subject.

use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::RwLock;
use scef_store::{Key, StoreError, Table};

use crate::Engine;
use crate::driver::{Driver, no_such_subject};
use crate::notifications::AnyOutboxes;
use crate::subjects::Subjects;

/// A [`Driver`] of any kind of subject. Each method takes the key of one of its subjects.
#[async_trait]
pub(crate) trait AnyDriver: AnyOutboxes {
    /// Whether the key names a subject, and is not only in the driver's table.
    fn has_subject_at(&self, key: &Key) -> bool;

    /// Acts on a subject's deadlines.
    async fn wake(&self, engine: &Engine, subject: &Key) -> Result<(), StoreError>;
}

#[async_trait]
impl<D: Driver> AnyDriver for D {
    fn has_subject_at(&self, key: &Key) -> bool {
        D::parse_key(key).is_ok()
    }

    async fn wake(&self, engine: &Engine, subject: &Key) -> Result<(), StoreError> {
        Subjects::new(engine.clone(), self.clone()).wake(D::parse_key(subject)?).await
    }
}

#[derive(Default)]
pub(crate) struct Registry {
    drivers: RwLock<Vec<(Table, Arc<dyn AnyDriver>)>>,
}

impl Registry {
    /// The driver of the subject at `key`, if that is a subject's key.
    pub(crate) fn find(&self, key: &Key) -> Option<Arc<dyn AnyDriver>> {
        let table = key.table()?;
        let drivers = self.drivers.read();
        let (_, driver) = drivers.iter().find(|(known, _)| *known == table)?;
        driver.has_subject_at(key).then(|| driver.clone())
    }

    /// The driver of a subject that a record refers to.
    pub(crate) fn require(&self, key: &Key) -> Result<Arc<dyn AnyDriver>, StoreError> {
        self.find(key).ok_or_else(no_such_subject)
    }
}

impl Engine {
    /// Lets the engine act on the deadlines and notifications of a driver's subjects.
    ///
    /// Every driver must be registered before the timers run. A record that is due and has no driver
    /// is taken to have expired, and is deleted.
    pub fn register<D: Driver>(&self, driver: D) -> Subjects<D> {
        self.inner.drivers.drivers.write().push((D::TABLE, Arc::new(driver.clone())));
        Subjects::new(self.clone(), driver)
    }
}
