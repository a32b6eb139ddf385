//! A trait for each interface of `wit/decisions.wit`, from which the types get their documentation.

/// Defines one interface's module: its types from the bindings, the trait that an author
/// implements, and the glue that parses the documents and calls that trait.
macro_rules! decision {
    (
        $(#[$doc:meta])*
        mod $module:ident { $($type:ident),* }
        $(#[$trait_doc:meta])*
        trait $trait:ident {$(
            $(#[$function_doc:meta])*
            fn $function:ident($($argument:ident: $argument_type:ty),*) -> $answer:ty $(= $default:expr)?;
        )+}
    ) => {
        $(#[$doc])*
        pub mod $module {
            $(pub use crate::bindings::$module::$type;)*
            use crate::bindings::base::scef::policy::types as wit;
            use crate::{Context, Policy};

            $(#[$trait_doc])*
            pub trait $trait: Policy {$(
                decision!(@method $(#[$function_doc])* $function($($argument: $argument_type),*) $answer $(, $default)?);
            )+}

            impl<P: $trait> crate::bindings::$module::Guest for P {$(
                fn $function(context: wit::Context, $($argument: $argument_type),*) -> $answer {
                    <P as $trait>::$function(&Context::from_wit(context), $($argument),*)
                }
            )+}
        }
    };
    (@method $(#[$doc:meta])* $function:ident($($argument:ident: $type:ty),*) $answer:ty) => {
        $(#[$doc])*
        fn $function(context: &Context<Self>, $($argument: $type),*) -> $answer;
    };
    (@method $(#[$doc:meta])* $function:ident($($argument:ident: $type:ty),*) $answer:ty, $default:expr) => {
        $(#[$doc])*
        fn $function(_: &Context<Self>, $(_: $type),*) -> $answer {
            $default
        }
    };
}

decision! {
    /// May this partner do this?
    mod authorize { Action, Request }

    /// Allows or denies each partner's request, and each uplink.
    ///
    /// In a chain, the first denial wins. If no policy authorizes a partner, the host denies it.
    ///
    /// ```
    /// use scef_sdk::authorize::{Action, Authorize, Request};
    /// use scef_sdk::{Context, Denial, Device};
    /// # use scef_sdk::{Ignored, Policy};
    ///
    /// struct NoGroupDownlinks;
    ///
    /// # impl Policy for NoGroupDownlinks {
    /// #     type Settings = Ignored;
    /// #     type Sla = Ignored;
    /// # }
    /// impl Authorize for NoGroupDownlinks {
    ///     fn check(_: &Context<Self>, request: Request) -> Result<(), Denial> {
    ///         match (request.action, request.device) {
    ///             (Action::Downlink, Some(Device::Group(_))) => Err(Denial::new("not to a group")),
    ///             _ => Ok(()),
    ///         }
    ///     }
    /// }
    ///
    /// let context = Context::new("acme", "{}", "{}")?;
    /// let downlink_to = |device| {
    ///     let request = Request { api: "nidd".into(), action: Action::Downlink, device: Some(device) };
    ///     NoGroupDownlinks::check(&context, request)
    /// };
    /// assert!(downlink_to(Device::ExternalId("m1@acme.example".into())).is_ok());
    /// assert!(downlink_to(Device::Group("fleet@acme.example".into())).is_err());
    /// # Ok::<(), scef_sdk::Flaw>(())
    /// ```
    trait Authorize {
        /// Returns `Ok` to allow the request, or a denial whose reason the partner will read.
        fn check(request: Request) -> Result<(), crate::Denial>;
    }
}

decision! {
    /// How long may a NIDD configuration last?
    mod nidd_duration { Expiry }

    /// Grants the lifetime of a NIDD configuration (TS 23.682 clause 5.13.2, step 2).
    ///
    /// In a chain, each policy is given the answer of the one before it.
    ///
    /// ```
    /// use scef_sdk::nidd_duration::{Expiry, NiddDuration};
    /// use scef_sdk::{Context, Device, Duration};
    /// # use scef_sdk::{Ignored, Policy};
    ///
    /// struct AtMostADay;
    ///
    /// # impl Policy for AtMostADay {
    /// #     type Settings = Ignored;
    /// #     type Sla = Ignored;
    /// # }
    /// impl NiddDuration for AtMostADay {
    ///     fn grant(context: &Context<Self>, _: Device, requested: Expiry) -> Expiry {
    ///         let latest = context.now + Duration::hours(24).millis;
    ///         match requested {
    ///             Expiry::At(end) => Expiry::At(end.min(latest)),
    ///             Expiry::Never => Expiry::At(latest),
    ///         }
    ///     }
    /// }
    ///
    /// let context = Context::new("acme", "{}", "{}")?;
    /// let device = Device::ExternalId("m1@acme.example".into());
    /// assert_eq!(AtMostADay::grant(&context, device.clone(), Expiry::At(5000)), Expiry::At(5000));
    /// assert_eq!(AtMostADay::grant(&context, device, Expiry::Never), Expiry::At(86_400_000));
    /// # Ok::<(), scef_sdk::Flaw>(())
    /// ```
    trait NiddDuration {
        /// Returns when the configuration ends. That must be after `context.now`, and no later than
        /// `requested`.
        fn grant(device: crate::Device, requested: Expiry) -> Expiry;
    }
}

decision! {
    /// How much traffic may pass?
    mod limits { Allowance, Direction, Kind, Meter, Packet, Period, Scope, Terms, Unit }

    /// Declares quotas and rates (TS 23.682 clause 5.13.3, step 2).
    ///
    /// The plugin counts nothing. It names the meters that a packet counts against, and the host
    /// keeps their usage and refuses the packet if one is full. In a chain, all the policies' meters
    /// apply.
    ///
    /// ```
    /// use scef_sdk::limits::{Direction, Kind, Limits, Meter, Packet, Scope, Unit};
    /// use scef_sdk::{Context, Device, Duration};
    /// # use scef_sdk::{Ignored, Policy};
    ///
    /// struct DailyQuota;
    ///
    /// # impl Policy for DailyQuota {
    /// #     type Settings = Ignored;
    /// #     type Sla = Ignored;
    /// # }
    /// impl Limits for DailyQuota {
    ///     fn meters(_: &Context<Self>, packet: Packet) -> Vec<Meter> {
    ///         if packet.direction == Direction::Uplink {
    ///             return Vec::new();
    ///         }
    ///         vec![Meter {
    ///             key: "daily".into(),
    ///             scope: Scope::Device,
    ///             unit: Unit::Bytes,
    ///             limit: 10_000,
    ///             window: Duration::hours(24).millis,
    ///             kind: Kind::Quota,
    ///         }]
    ///     }
    /// }
    ///
    /// let context = Context::new("acme", "{}", "{}")?;
    /// let meters = |direction| {
    ///     let device = Device::ExternalId("m1@acme.example".into());
    ///     DailyQuota::meters(&context, Packet { device, direction, size: 20, exception_data: false })
    /// };
    /// assert_eq!(meters(Direction::Downlink)[0].limit, 10_000);
    /// assert!(meters(Direction::Uplink).is_empty());
    /// # Ok::<(), scef_sdk::Flaw>(())
    /// ```
    trait Limits {
        /// Returns the meters that this packet counts against, of which there may be at most 16.
        fn meters(packet: Packet) -> Vec<Meter>;

        /// Returns what the device is told when it connects. In a chain, the last policy to set a
        /// field wins. The default sets none.
        fn connection(device: crate::Device) -> Terms = Terms {
            max_packet_size: None,
            uplink_rate: None,
            downlink_rate: None,
            exception_rate: None,
            reliable_data_service: None,
        };
    }
}

decision! {
    /// What happens to a downlink that cannot be sent now?
    mod delivery { Downlink, Handling, Obstacle, Preference }

    /// Decides whether a downlink that cannot be sent now is buffered (TS 23.682 clause 5.13.3,
    /// steps 2 and 4).
    ///
    /// In a chain, the first refusal wins, and otherwise the last answer. If every policy abstains,
    /// the host refuses.
    ///
    /// ```
    /// use scef_sdk::delivery::{Delivery, Downlink, Handling, Obstacle};
    /// use scef_sdk::{Context, Device, Duration};
    /// # use scef_sdk::{Ignored, Policy};
    ///
    /// struct WakeIfUrgent;
    ///
    /// # impl Policy for WakeIfUrgent {
    /// #     type Settings = Ignored;
    /// #     type Sla = Ignored;
    /// # }
    /// impl Delivery for WakeIfUrgent {
    ///     fn decide(_: &Context<Self>, downlink: Downlink) -> Handling {
    ///         let is_urgent = downlink.priority.is_some_and(|priority| priority >= 5);
    ///         // Only a device with no bearer may be triggered.
    ///         if is_urgent && downlink.obstacle == Obstacle::NoBearer {
    ///             Handling::Trigger(Duration::hours(1).millis)
    ///         } else {
    ///             Handling::Abstain
    ///         }
    ///     }
    /// }
    ///
    /// let context = Context::new("acme", "{}", "{}")?;
    /// let urgent = Downlink {
    ///     device: Device::ExternalId("m1@acme.example".into()),
    ///     obstacle: Obstacle::NoBearer,
    ///     size: 20,
    ///     priority: Some(9),
    ///     maximum_latency: None,
    ///     preference: None,
    /// };
    /// let routine = Downlink { priority: None, ..urgent.clone() };
    /// assert_eq!(WakeIfUrgent::decide(&context, urgent), Handling::Trigger(3_600_000));
    /// assert_eq!(WakeIfUrgent::decide(&context, routine), Handling::Abstain);
    /// # Ok::<(), scef_sdk::Flaw>(())
    /// ```
    trait Delivery {
        /// Returns what to do with the downlink.
        fn decide(downlink: Downlink) -> Handling;
    }
}

decision! {
    /// May these PFDs be provisioned, and under which name?
    mod pfd { Change, Description, Operation, Ruling }

    /// Rules on changes to an application's packet flow descriptions (TS 23.682 clause 5.14.1,
    /// step 2).
    ///
    /// In a chain, the first refusal wins, and otherwise the last answer. If every policy abstains,
    /// the host refuses.
    ///
    /// ```
    /// use scef_sdk::pfd::{Change, Operation, Pfd, Ruling};
    /// use scef_sdk::Context;
    /// # use scef_sdk::{Ignored, Policy};
    ///
    /// struct Prefixed;
    ///
    /// # impl Policy for Prefixed {
    /// #     type Settings = Ignored;
    /// #     type Sla = Ignored;
    /// # }
    /// impl Pfd for Prefixed {
    ///     fn judge(context: &Context<Self>, change: Change) -> Ruling {
    ///         if change.allowed_delay.is_some_and(|delay| delay < 60_000) {
    ///             return Ruling::DelayTooShort(60_000);
    ///         }
    ///         Ruling::Accept(format!("{}/{}", context.partner, change.external_application_id))
    ///     }
    /// }
    ///
    /// let context = Context::new("acme", "{}", "{}")?;
    /// let change = |allowed_delay| Change {
    ///     external_application_id: "video".into(),
    ///     operation: Operation::Create,
    ///     pfds: Vec::new(),
    ///     allowed_delay,
    /// };
    /// assert_eq!(Prefixed::judge(&context, change(None)), Ruling::Accept("acme/video".into()));
    /// assert_eq!(Prefixed::judge(&context, change(Some(1000))), Ruling::DelayTooShort(60_000));
    /// # Ok::<(), scef_sdk::Flaw>(())
    /// ```
    trait Pfd {
        /// Accepts the change, with the application's identifier at the PFDF, or refuses it.
        fn judge(change: Change) -> Ruling;
    }
}

decision! {
    /// Which communication patterns reach the HSS?
    mod cp_filter { Battery, ParameterSet, Parameters, Schedule, Selection, Traffic }

    /// Chooses which communication patterns reach the HSS (TS 23.682 clause 5.10.2, step 2).
    ///
    /// In a chain, each policy is offered what the one before it kept.
    ///
    /// ```
    /// use scef_sdk::cp_filter::{CpFilter, ParameterSet, Parameters, Selection};
    /// use scef_sdk::{Context, Device};
    /// # use scef_sdk::{Ignored, Policy};
    ///
    /// struct NoSchedules;
    ///
    /// # impl Policy for NoSchedules {
    /// #     type Settings = Ignored;
    /// #     type Sla = Ignored;
    /// # }
    /// impl CpFilter for NoSchedules {
    ///     fn filter(_: &Context<Self>, _: Device, offered: Vec<ParameterSet>) -> Vec<Selection> {
    ///         let keep = Parameters::all() - Parameters::SCHEDULED_COMMUNICATION_TIME;
    ///         offered.into_iter().map(|set| Selection { id: set.id, keep }).collect()
    ///     }
    /// }
    ///
    /// let context = Context::new("acme", "{}", "{}")?;
    /// let device = Device::ExternalId("m1@acme.example".into());
    /// let hourly = ParameterSet {
    ///     id: "hourly".into(),
    ///     valid_until: None,
    ///     periodic: Some(true),
    ///     duration_seconds: None,
    ///     period_seconds: Some(3600),
    ///     schedule: None,
    ///     stationary: None,
    ///     battery: None,
    ///     traffic: None,
    /// };
    /// let kept = NoSchedules::filter(&context, device, vec![hourly]);
    /// assert_eq!(kept[0].id, "hourly");
    /// assert!(kept[0].keep.contains(Parameters::PERIODIC_TIME));
    /// assert!(!kept[0].keep.contains(Parameters::SCHEDULED_COMMUNICATION_TIME));
    /// # Ok::<(), scef_sdk::Flaw>(())
    /// ```
    trait CpFilter {
        /// Returns the sets to keep, each at most once. A set that is not named is dropped.
        fn filter(device: crate::Device, offered: Vec<ParameterSet>) -> Vec<Selection>;
    }
}

decision! {
    /// Who is served first under overload?
    mod priority {}

    /// Ranks requests, to decide which are served first under overload (TS 23.682 clause 5.13.2,
    /// note 5).
    ///
    /// In a chain, the last rank that is given wins. If none is given, the rank is 0.
    ///
    /// ```
    /// use scef_sdk::priority::Priority;
    /// use scef_sdk::Context;
    /// # use scef_sdk::{Ignored, Policy};
    ///
    /// struct DownlinksFirst;
    ///
    /// # impl Policy for DownlinksFirst {
    /// #     type Settings = Ignored;
    /// #     type Sla = Ignored;
    /// # }
    /// impl Priority for DownlinksFirst {
    ///     fn rank(_: &Context<Self>, procedure: String) -> Option<u8> {
    ///         (procedure == "nidd-downlink").then_some(10)
    ///     }
    /// }
    ///
    /// let context = Context::new("acme", "{}", "{}")?;
    /// assert_eq!(DownlinksFirst::rank(&context, "nidd-downlink".into()), Some(10));
    /// assert_eq!(DownlinksFirst::rank(&context, "pfd".into()), None);
    /// # Ok::<(), scef_sdk::Flaw>(())
    /// ```
    trait Priority {
        /// Returns a rank, where higher is served first, or `None` to leave it to other policies.
        ///
        /// `procedure` is `nidd-configuration`, `nidd-downlink`, `pfd` or `cp`. Later hosts may add
        /// more.
        fn rank(procedure: String) -> Option<u8>;
    }
}
